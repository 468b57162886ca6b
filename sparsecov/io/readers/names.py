"""The names of variables."""

from collections.abc import Iterable, Sequence

import numpy as np

from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice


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
