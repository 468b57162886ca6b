"""A whole matrix of penalties, in any format, as a weight for every pair that it stores."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.data import variable_label
from sparsecov.problem.penalty import Pairs
from sparsecov.problem.source import Source
from sparsecov.readers.catalog import Catalog, Request, choose
from sparsecov.readers.opening import source_in
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

_ASYMMETRY = 1e-6


def matrix_pairs(catalog: Catalog, request: Request, names: Sequence[str] | None, p: int) -> Pairs:
    source = source_in(catalog, choose(catalog, request, None), request)
    if source.shape != (p, p):
        raise InputError(
            f"{source.label} is a matrix of {source.shape[0]:,} × {source.shape[1]:,}, but the data has {p:,} "
            "variables; give a penalty for every pair, or lines of two variables and a penalty"
        )
    first, second, upper, lower = _every_pair(source, request) if source.sparse is None else _stored(source.sparse())
    if not (sound := (upper >= 0) & (lower >= 0) & np.isclose(upper, lower, _ASYMMETRY, 0)).all():
        k = int(np.argmin(sound))
        pair = " and ".join(variable_label(source.names, int(end[k])) for end in (first, second))
        raise InputError(
            f"{source.label} has the penalties {upper[k]:g} and {lower[k]:g} for the variables {pair}; "
            "penalties must be symmetric, and 0 or more"
        )
    order = _order(source, names)
    return Pairs(order[first], order[second], upper)


def _every_pair(source: Source, request: Request) -> tuple[np.ndarray, ...]:
    """The two ends of each pair, its value, and that of its mirror image."""
    p = source.shape[0]
    request.runtime.budget.require(40 * p * p, f"a {p:,} × {p:,} matrix of penalties", "list only the exceptions")
    matrix = np.empty((p, p))
    for row, column, values in source.blocks(4 * MIB):
        matrix[row : row + values.shape[0], column : column + values.shape[1]] = values
    first, second = (ends.astype(np.int32) for ends in np.triu_indices(p))
    return first, second, matrix[first, second], matrix[second, first]


def _stored(matrix: sp.csr_array) -> tuple[np.ndarray, ...]:
    """Likewise for the pairs that are stored, zeros included. One that is stored once is its own mirror image."""
    stored = matrix.tocoo()
    keys, values = Pairs(stored.row, stored.col).keys(matrix.shape[0]), stored.data.astype(float)
    upper, lower = np.unique(keys, return_index=True)[1], np.unique(keys[::-1], return_index=True)[1]
    return stored.row[upper], stored.col[upper], values[upper], values[::-1][lower]


def _order(source: Source, names: Sequence[str] | None) -> np.ndarray:
    """The data's index of each column. They go by position if either has no names, or only default ones."""
    p = source.shape[1]
    theirs = None if source.names is None else list(source.names)
    if theirs is None or names is None:
        return np.arange(p, dtype=np.int32)
    positions = {name: index for index, name in enumerate(names)}
    if unknown := [name for name in theirs if name not in positions]:
        if theirs not in ([str(k) for k in range(p)], [f"V{k + 1}" for k in range(p)]):
            raise InputError(f"{source.label} has a column {unknown[0]!r}, which is no variable of the data")
        return np.arange(p, dtype=np.int32)
    return np.array([positions[name] for name in theirs], np.int32)
