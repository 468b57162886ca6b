import pytest

from sparsecov.cli.main import main


@pytest.fixture(scope="session")
def planar(tmp_path_factory):
    """At lambda 0.6, it has 15 tiles, one large component and some small ones."""
    path = tmp_path_factory.mktemp("data") / "planar.h5"
    assert main(f"simulate planar --variables 3100 --samples 100 -q -o {path}".split()) == 0
    return path


@pytest.fixture(scope="session")
def chain(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "chain.h5"
    assert main(f"simulate chain --variables 40 --samples 80 -q -o {path}".split()) == 0
    return path
