"""A whole matrix, in any format, in place of a list of pairs: of penalties, or of marks for a support or zeros."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.data import variable_label
from sparsecov.problem.penalty import Pairs
from sparsecov.problem.source import Source
from sparsecov.readers.catalog import Catalog, Request
from sparsecov.readers.choosing import choose
from sparsecov.readers.names import as_names
from sparsecov.readers.opening import source_in
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

_ASYMMETRY = 1e-6
# A mark is a key of 8 bytes, which is copied a few times as it is sorted and split.
_BYTES_PER_MARK = 32


def matrix_pairs(catalog: Catalog, request: Request, names: Sequence[str] | None, p: int) -> Pairs:
    """A weight for every pair that the matrix stores."""
    source = _square(catalog, request, p, "give a penalty for every pair, or lines of two variables and a penalty")
    first, second, upper, lower = _every_pair(source, request) if source.sparse is None else _stored(source.sparse())
    if not (sound := (upper >= 0) & (lower >= 0) & np.isclose(upper, lower, _ASYMMETRY, 0)).all():
        k = int(np.argmin(sound))
        pair = _called(source, first[k], second[k])
        raise InputError(
            f"{source.label} has the penalties {upper[k]:g} and {lower[k]:g} for the variables {pair}; "
            "penalties must be symmetric, and 0 or more"
        )
    order = _order(source, names)
    return Pairs(order[first], order[second], upper)


def marked_pairs(catalog: Catalog, request: Request, names: Sequence[str] | None, p: int) -> Pairs:
    """The nonzero entries off the diagonal, of a matrix that marks both triangles alike or only one of them."""
    source = _square(catalog, request, p, "give a row and a column for each, or lines of two variables")
    above, below, count = [np.empty(0, np.int64)], [np.empty(0, np.int64)], 0
    for rows, columns, values in _nonzeros(source):
        if (missing := np.isnan(values) & (rows != columns)).any():
            pair = _called(source, rows[missing][0], columns[missing][0])
            raise InputError(f"{source.label} has a missing value for the variables {pair}; write 0 or 1")
        count += len(values)
        request.runtime.budget.require(_BYTES_PER_MARK * count, f"the pairs of {source.label}")
        above.append((rows * p + columns)[rows < columns])
        below.append((columns * p + rows)[rows > columns])
    upper, lower = np.sort(np.concatenate(above)), np.sort(np.concatenate(below))
    if len(upper) and len(lower) and not np.array_equal(upper, lower):
        pair = _called(source, *divmod(np.setxor1d(upper, lower, assume_unique=True)[0], p))
        raise InputError(
            f"{source.label} marks the variables {pair} on only one side of the diagonal; "
            "make it symmetric, or fill in just one triangle"
        )
    first, second = np.divmod(upper if len(upper) else lower, p)
    order = _order(source, names)
    return Pairs(order[first], order[second])


def _square(catalog: Catalog, request: Request, p: int, remedy: str) -> Source:
    source = source_in(catalog, choose(catalog, request, None), request)
    if source.shape != (p, p):
        shape = f"{source.shape[0]:,} × {source.shape[1]:,}"
        raise InputError(f"{source.label} is a matrix of {shape}, but the data has {p:,} variables; {remedy}")
    columns = list(source.names or ())
    if columns and any(rows != columns and sorted(rows) == sorted(columns) for rows in _row_names(source)):
        raise InputError(f"the rows of {source.label} are in another order than its columns; sort both alike")
    return source


def _row_names(source: Source) -> Iterator[list[str]]:
    """Every column that may name the rows, wherever it stands."""
    yield list(source.sample_names() or ())
    annotations = source.annotations()
    for title in annotations.keys() - set(source.names or ()):
        with suppress(InputError):
            yield as_names(annotations[title]())


def _called(source: Source, *ends: int) -> str:
    return " and ".join(variable_label(source.names, int(end)) for end in ends)


def _nonzeros(source: Source) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Their rows, columns and values, a piece at a time."""
    for row, column, values in (source.sparse_blocks or source.blocks)(MIB):
        entries = sp.coo_array(values.astype(float))
        entries.eliminate_zeros()
        yield row + entries.row.astype(np.int64), column + entries.col.astype(np.int64), entries.data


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
