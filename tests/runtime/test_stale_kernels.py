"""The cache never serves the code of another constant, subroutine, release, processor or signature."""

import errno
import importlib
import re
import sys
from pathlib import Path

import pytest

import sparsecov
from sparsecov.runtime import compilation, kernel_cache, kernel_digest

SOURCES = {
    "tuning": """
from typing import NamedTuple
import numpy as np
IMPORTED, DOTTED, DEEP, TABLE, UNUSED = 1, 10, 100, np.array([1000]), 5
class Two(NamedTuple):
    first: int
    second: int
""",
    "callee": """
from sparsecov.runtime.compilation import subroutine
from tuning import DEEP
@subroutine
def deep(x, factor=1):
    return factor * (x + DEEP)
""",
    "caller": """
import tuning
from callee import deep
from sparsecov.runtime.compilation import kernel
from tuning import IMPORTED, TABLE
@kernel
def total(two):
    return deep(two.first) + IMPORTED + tuning.DOTTED + TABLE[0]
@kernel
def twice(x):
    return 2 * x
""",
}


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compilation, "cache_directory", lambda: tmp_path / "cache")
    for name, source in SOURCES.items():
        Path(f"{name}.py").write_text(source)
    yield
    forget()


def forget():
    for name in SOURCES:
        sys.modules.pop(name, None)


def afresh():
    forget()
    importlib.invalidate_caches()
    return importlib.import_module("caller")


def outcome(kernel, argument):
    """The answer, and whether the code came from the cache."""
    return kernel(argument), bool(kernel.stats.cache_hits)


def total():
    caller = afresh()
    return outcome(caller.total, caller.tuning.Two(20_000, 30_000))


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_uses_changes():
    assert total() == (21_111, False)
    edits = [
        ("tuning", ", 5", ", 6", (21_111, True)),
        ("caller", "2 * x", "3 * x", (21_111, True)),
        ("tuning", "= 1,", "= 2,", (21_112, False)),
        ("tuning", " 10,", " 20,", (21_122, False)),
        ("tuning", " 100,", " 200,", (21_222, False)),
        ("tuning", "[1000]", "[2000]", (22_222, False)),
        ("tuning", "first: int\n    second", "second: int\n    first", (32_222, False)),
        ("callee", "x + DEEP", "x - DEEP", (31_822, False)),
        ("callee", "factor=1", "factor=0", (2_022, False)),
    ]
    for module, old, new, expected in edits:
        file = Path(f"{module}.py")
        file.write_text(file.read_text().replace(old, new))
        assert total() == expected, new


def test_another_release_or_processor_has_kernels_of_its_own(monkeypatch):
    assert [outcome(afresh().twice, 4) for _ in range(2)] == [(8, False), (8, True)]
    monkeypatch.setattr(kernel_digest, "_VERSIONS", ("99", *kernel_digest._VERSIONS[1:]))
    assert outcome(afresh().twice, 4) == (8, False)
    codegen = afresh().twice.targetctx.codegen()
    triple, processor, features = codegen.magic_tuple()
    monkeypatch.setattr(codegen, "magic_tuple", lambda: (triple, processor, f"{features},+more"))
    assert outcome(afresh().twice, 4) == (8, False)


def test_a_failed_write_leaves_nothing(monkeypatch):
    def half_written(file, content):
        file.write_text("half")
        raise OSError(errno.EDQUOT, "")

    monkeypatch.setattr(kernel_cache.Path, "write_bytes", half_written)
    assert outcome(afresh().twice, 1.25) == (2.5, False)
    assert not [each for each in Path("cache").rglob("*") if each.is_file()]


def test_a_file_with_other_or_altered_code_is_not_used():
    afresh().twice(1)
    [whole] = Path("cache").rglob("*.kernel")
    afresh().twice(1.25)
    [real] = {*Path("cache").rglob("*.kernel")} - {whole}
    for content in whole.read_bytes(), real.read_bytes().replace(b"twice", b"twine"), b"":
        real.write_bytes(content)
        assert outcome(afresh().twice, 1.25) == (2.5, False)
    assert outcome(afresh().twice, 1.25) == (2.5, True)


def test_every_module_that_extends_numba_is_tracked():
    sources = [path.read_text(encoding="utf-8") for path in Path(sparsecov.__file__).parent.rglob("*.py")]
    extending = [text for text in sources if re.search(r"@(overload|lower|register_model|type_callable)\w*\(", text)]
    assert extending and all("\ntrack(__name__)" in text for text in extending)
