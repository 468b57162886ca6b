"""Parts of a graph whose matrix may be streamed."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.preparation.steps.named_variables import matches
from sparsecov.problem.preparation.wording import nearest_names
from sparsecov.results.record import FitRecord
from sparsecov.results.stripes import stripes
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

_BYTES_PER_NAME = 200
# An entry in pieces, joined, and in the finished matrix.
_BYTES_PER_ENTRY = 64


def variables_called(fit: FitRecord, words: Sequence[str], budget: Budget) -> list[int]:
    """The variables that `words` name, or match as patterns."""
    budget.require(_BYTES_PER_NAME * fit.n_variables, "looking up the names")
    names = fit.variable_names or [*map(str, range(fit.n_variables))]
    found = matches(words, names)
    for word, positions in found.items():
        if not positions:
            hint = "repeat --around for each name" if "," in word else nearest_names(word, names)
            raise InputError(f"{fit.output} has no variable {word!r}; {hint}")
    return [position for positions in found.values() for position in positions]


def within_hops(precision: sp.csr_array, centres: Sequence[int], hops: int) -> np.ndarray:
    """The variables that at most `hops` edges part from one of `centres`, in order."""
    reached = np.zeros(precision.shape[0], bool)
    reached[centres] = True
    frontier = [*centres]
    while frontier and hops:
        beyond: list[int] = []
        for variable in frontier:
            neighbours = precision.indices[precision.indptr[variable] : precision.indptr[variable + 1]]
            beyond += neighbours[~reached[neighbours]].tolist()
            reached[neighbours] = True
        frontier, hops = beyond, hops - 1
    return np.flatnonzero(reached)


def among(matrix: sp.csr_array, variables: np.ndarray, budget: Budget) -> sp.csr_array:
    """The rows and columns of `variables`, in their order."""
    places = np.full(matrix.shape[0], -1)
    places[variables] = np.arange(len(variables))
    return moved(matrix, places, len(variables), budget)


def moved(matrix: sp.csr_array, places: np.ndarray, size: int, budget: Budget) -> sp.csr_array:
    """A matrix of `size` variables, with each variable at its place, or left out where that is −1."""
    kept = places >= 0
    entries = sum(int(np.sum(kept[rows] & kept[columns])) for rows, columns, _ in stripes(matrix))
    budget.require(_BYTES_PER_ENTRY * entries, "this part of the graph")
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for rows, columns, values in stripes(matrix):
        inside = kept[rows] & kept[columns]
        parts.append((places[rows[inside]], places[columns[inside]], values[inside]))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size, size))
