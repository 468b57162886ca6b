import gzip
from dataclasses import replace

import numpy as np
import pytest

from sparsecov.readers import libsvm
from sparsecov.readers.labelled import Input, read_examples
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.memory import Budget, resident_bytes

TEXT = "+1 1:0.5 3:-2\n-1\n1 2:1e-3\n"
MATRIX = [[0.5, 0, -2], [0, 0, 0], [0, 1e-3, 0]]


@pytest.fixture
def read(tmp_path, runtime):
    def read(content, runtime=runtime, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_examples(Input(str(tmp_path / "data"), **options), runtime)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", " \r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", "\xa0").replace("-", "−"),
        "# made at 12:30\n\n" + TEXT.replace("\n", " # 9:9 é\n\n"),
        "1.0 qid:4 3:-2. 1:+.5 2:0\n-1 qid:4\n  +1 qid:5  2:1E-3\n",
    ],
)
def test_every_spelling_gives_the_same_examples(read, content):
    examples, first = read(content)
    assert (examples.features.toarray().tolist(), first) == (MATRIX, 1)
    assert (examples.signs.tolist(), examples.classes.tolist()) == ([1, -1, 1], [-1, 1])


def test_an_index_of_zero_in_any_batch_makes_the_file_zero_based(read, monkeypatch):
    monkeypatch.setattr(libsvm, "_BATCH_CHARACTERS", 1)
    examples, first = read("spam 2:1\nham\nham 0:3\n")
    assert (examples.features.toarray().tolist(), first) == ([[0, 0, 1], [0, 0, 0], [3, 0, 0]], 0)
    assert examples.classes.tolist() == ["ham", "spam"]


def test_numbers_read_back_exactly(read):
    values = np.random.default_rng(0).standard_normal(300) * 10.0 ** np.arange(-210, 90)
    examples, _ = read("1 " + " ".join(f"{j + 1}:{value!r}" for j, value in enumerate(values.tolist())) + "\n0\n")
    assert np.array_equal(examples.features.toarray()[0], values)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        *((f"1 1:1 {word} 9:1", f"'{word}' is not a pair") for word in ("2:", "2", ":3", "-2:1", "2:1,5", "2:1:3")),
        *((f"1 {word}", f"'{word}' is not a pair") for word in ("2:", "2:x", "2:nan", "2:inf", "2.5:1", "2:1e")),
        ("1 4:1 2:1 4:2", "index 4 occurs twice"),
        ("1 99999999999999999999999:1", "is beyond the largest"),
        ("1 2:1e999", "rescale"),
        ("2:1 3:1", "the label is missing"),
        ("NA 3:1", "the label is missing"),
    ],
)
def test_a_fault_is_named_with_its_line(read, line, cause):
    with pytest.raises(InputError, match=f"line 5: .*{cause}"):
        read(f"{TEXT}# a comment\n{line}\n-1 1:1\n")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("1 1:1\n+1 2:1\n", {}, "only one class, 1;"),
        (TEXT + "2 1:1\n", {}, r"3 classes \(-1, 1, 2\)"),
        (TEXT, {"labels": "y"}, "leave out --labels"),
        (TEXT, {"transpose": True}, "leave out --transpose"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], {}, "truncated"),
    ],
)
def test_an_unusable_file_is_refused(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_a_huge_index_meets_the_budget_before_any_allocation(read, runtime):
    small = replace(runtime, budget=Budget(resident_bytes() + 2**28))
    with pytest.raises(BudgetError, match="2,000,000,000 features"):
        read(TEXT + "1 2000000000:1\n", small)
