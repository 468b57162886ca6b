from pathlib import Path

import pytest

from sparsecov.runtime.context import start

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and the outside judge, which are not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data in ../shared is absent")
    return SHARED


@pytest.fixture
def events():
    """What the `runtime` fixture has emitted."""
    return []


@pytest.fixture
def runtime(events):
    with start(threads=2, observer=events.append) as opened:
        yield opened
