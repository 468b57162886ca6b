"""The names of variables."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice

# The usual titles of a vector of variable names, best first.
_TITLES = (
    "variable_names", "var_names", "varnames", "feature_names", "gene_names", "variables", "features", "genes",
    "column_names", "colnames", "columns", "names",
)  # fmt: skip
_OF_SAMPLES = re.compile(r"sample|obs|barcode|cells|subject|patient|label|class|^y$", re.IGNORECASE)
_SAMPLE_NAMES = re.compile(r"(sample|obs|cell|subject|row)s?[ _.]?(name|id)s?|(sample|barcode|cell|subject)s?|obs")


def as_text(value: object) -> str:
    """A name or an attribute as text, whether it is stored as bytes or as a number."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def as_names(values: Iterable[object]) -> list[str]:
    return [as_text(value) for value in values]


def listed(items: Sequence[str], most: int = 5) -> str:
    """The first few of `items`, for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def naming_vector(lengths: Mapping[str, int], length: int) -> str | None:
    """Which of the vectors of text beside a matrix names its `length` variables, in a format that does not say."""
    fitting = [title for title, size in lengths.items() if size == length and not _OF_SAMPLES.search(title)]
    usual = [title for known in _TITLES for title in fitting if title.lower() == known]
    return usual[0] if usual else fitting[0] if len(fitting) == 1 else None


def names_samples(title: str) -> bool:
    """Whether a vector with this title would be expected to name the samples."""
    return bool(_SAMPLE_NAMES.fullmatch(title.lower()))


def unique(names: Sequence[str], label: str, runtime: Runtime) -> Sequence[str]:
    """`names`, with -1, -2, … after each repeat, as anndata does it. An empty name becomes the index."""
    taken = set(names)
    if len(taken) == len(names) and "" not in taken:
        return names
    repeats: dict[str, int] = {}
    result, changes = [], []
    for index, name in enumerate(names):
        new = name
        if name in repeats or not name:
            new = name or str(index)
            while new in taken:
                repeats[name] = repeats.get(name, 0) + 1
                new = f"{name or index}-{repeats[name]}"
            taken.add(new)
            changes.append(f"{name!r} to {new!r}")
        repeats.setdefault(name, 0)
        result.append(new)
    runtime.emit(Notice(f"{label} has duplicate or empty variable names; renamed {listed(changes, 3)}"))
    return result
