"""Connected components, by union-find, so that no edge has to be kept."""

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.runtime.compilation import kernel, subroutine


def forest(size: int) -> np.ndarray:
    """The parent of each variable, with every variable on its own."""
    return np.arange(size, dtype=INDEX)


def join(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Merge the components of each pair. A root is always the lowest variable of its component."""
    _join(parent, np.ascontiguousarray(first, INDEX), np.ascontiguousarray(second, INDEX))


def roots(parent: np.ndarray) -> np.ndarray:
    """The lowest variable of each variable's component. This is a forest too."""
    while not np.array_equal(above := parent[parent], parent):
        parent = above
    return above


@subroutine
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel
def _join(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for k in range(len(first)):
        a, b = _root(parent, first[k]), _root(parent, second[k])
        parent[max(a, b)] = min(a, b)
