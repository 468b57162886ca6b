"""The inputs of a fit, each from a file or from memory: the data, the lists of pairs and the warm start."""

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.covariance import Covariance
from sparsecov.problem.data import Data
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.preparation.prepare import Purpose, prepared_data
from sparsecov.problem.preparation.steps.annotation_columns import taken_variables
from sparsecov.problem.settings import Reading
from sparsecov.readers.annotating import with_annotations
from sparsecov.readers.prepared import is_path, opened_input, read_data
from sparsecov.results.fit import Fit
from sparsecov.results.fit_file import read_fit, stored_lambdas
from sparsecov.results.stripes import rescale
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.runtime.events import Notice

# The options whose pairs have a number each.
_WEIGHTED = ("penalties", "weights")
_FILES = ("data", "penalties", "weights", "zeros", "support", "warm_start")


def located_files(values: Mapping[str, Any]) -> dict[str, str]:
    """The absolute paths of the inputs that are files, by option."""
    given = {name: values[name] for name in _FILES if is_path(values.get(name))}
    return {name: "-" if path == "-" else os.path.abspath(path) for name, path in given.items()}


def reread_data(
    path: str, fit: Fit, changes: Mapping[str, Any], runtime: Runtime, *, keep_samples: bool = False
) -> tuple[Data, str]:
    """The data of `fit`, read with its settings but for `changes`. Its steps are learnt again, from no other file."""
    reading, stored = Reading.pick({**fit.settings, **changes}), fit.preparation
    if stored is None:
        return read_data(path, reading, runtime)
    set_aside = () if reading.annotations is not None else stored.annotations.keys() - taken_variables(stored.steps)
    in_place_of_mask = {"mask": stored.read_index} if reading.mask is not None else {}
    with opened_input(path, reading, runtime, set_aside.__contains__, **in_place_of_mask) as source:
        n = source.shape[0]
        if counts := {len(column) for column in stored.annotations.values()} - {n}:
            raise InputError(
                f"{source.label} is not the data that {fit.output} was fitted to: it has {n:,} samples, "
                f"not {counts.pop():,}"
            )
        purpose = Purpose(keep_samples=keep_samples, standardize=fit.settings["standardize"])
        source = with_annotations(source, stored.annotations)
        return prepared_data(source, stored.steps, reading, purpose, runtime), source.label


def penalty_of(lam: float, values: Mapping[str, Any], data: Data, runtime: Runtime) -> Penalty:
    """Λ from the options `penalize_diagonal`, `penalties`, `zeros`, `support` and `weights`."""
    lists = (_pairs(values.get(name), name, data, runtime) for name in ("penalties", "zeros", "support", "weights"))
    return Penalty(lam, values["penalize_diagonal"], *lists)


def warm_start_of(
    given: Any, covariance: Covariance, standardize: bool, runtime: Runtime, lam: float = 0.0
) -> sp.csr_array | None:
    """The matrix of a result file or a `Fit`, in the order and on the scale of `covariance`.

    Of a path's fits, it is the one nearest to `lam`.
    """
    if given is None:
        return None
    earlier = given
    if is_path(given):
        nearest = min(stored_lambdas(path := os.fspath(given)), key=lambda each: abs(each - lam))
        earlier = read_fit(path, runtime.budget, nearest)
    if not isinstance(earlier, Fit):
        raise SettingError(f"warm_start must be a Fit or the path of a result, not {type(given).__name__}")
    if earlier.n_variables != covariance.n_variables:
        raise InputError(
            f"the warm start has {earlier.n_variables:,} variables and the data {covariance.n_variables:,}; "
            "start from a fit of the same variables"
        )
    runtime.budget.require(24 * earlier.precision.nnz, "the warm start")
    order = _order_of(earlier.variable_names, covariance.names, runtime)
    start = earlier.precision.copy() if order is None else earlier.precision[order][:, order].sorted_indices()
    if earlier.settings["standardize"] != standardize:
        rescale(start, (earlier.scale if order is None else earlier.scale[order]) / covariance.scale)
    return start


def _order_of(theirs: Sequence[str] | None, ours: Sequence[str] | None, runtime: Runtime) -> np.ndarray | None:
    if theirs is None or ours is None or all(a == b for a, b in zip(theirs, ours, strict=True)):
        return None
    position = {name: index for index, name in enumerate(theirs)}
    if all(name in position for name in ours):
        return np.array([position[name] for name in ours])
    runtime.emit(Notice("the variables of the warm start have other names than the data's, and are taken in order"))
    return None


def _pairs(given: Any, option: str, data: Data, runtime: Runtime) -> Pairs | None:
    """They may be of the variables as they were read, and then the pairs of those that were left out are dropped."""
    if given is None:
        return None
    given, read = [*given] if isinstance(given, Iterator) else given, data.preparation.names_as_read
    try:
        return _pairs_among(given, option, data.names, data.n_variables, runtime)
    except InputError:
        if read is None or data.names is None:
            raise
    pairs = _pairs_among(given, option, read, len(read), runtime)
    position = {name: index for index, name in enumerate(data.names)}
    new = np.array([position.get(name, -1) for name in read])
    first, second = new[pairs.first], new[pairs.second]
    kept = (first >= 0) & (second >= 0)
    return Pairs(first[kept], second[kept], None if pairs.values is None else pairs.values[kept])


def _pairs_among(given: Any, option: str, names: Sequence[str] | None, p: int, runtime: Runtime) -> Pairs:
    if is_path(given):
        from sparsecov.readers.pairs import read_pairs  # Few runs need the readers of text.

        return read_pairs(os.fspath(given), names, p, runtime, weighted=option in _WEIGHTED)
    if getattr(given, "shape", None) == (p,) * 2:
        return _matrix_pairs(given, option, names)
    return _listed_pairs(given.itertuples(index=False) if hasattr(given, "itertuples") else given, option, names, p)


def _matrix_pairs(matrix: Any, option: str, names: Sequence[str] | None) -> Pairs:
    """Every stored entry of a matrix of penalties; the nonzero ones of a mask."""
    if hasattr(matrix, "columns") and names is not None and [*map(str, matrix.columns)] != list(names):
        raise InputError(f"the columns of {option} must be the data's variables, in the same order")
    if sp.issparse(matrix):
        stored = matrix.tocsr().tocoo()
        first, second, values = stored.row, stored.col, stored.data.astype(float)
    else:
        values = np.asarray(matrix, float).ravel()
        first, second = np.indices(matrix.shape, np.int32).reshape(2, -1)
    return Pairs(first, second, values) if option in _WEIGHTED else Pairs(first[values != 0], second[values != 0])


def _listed_pairs(rows: Any, option: str, names: Sequence[str] | None, p: int) -> Pairs:
    width = 3 if option in _WEIGHTED else 2
    rows = [*rows] if isinstance(rows, Iterable) and not sp.issparse(rows) else [None]
    if not all(isinstance(row, tuple | list | np.ndarray) and len(row) == width for row in rows):
        raise InputError(
            f"{option} must be a path, a {p} × {p} array, or a list of (variable, variable{', λ' * (width - 2)})"
        )
    ends = _indices([variable for row in rows for variable in row[:2]], names, option)
    return Pairs(ends[::2], ends[1::2], np.array([row[2] for row in rows], float) if width == 3 else None)


def _indices(variables: list[Any], names: Sequence[str] | None, option: str) -> np.ndarray:
    """All by name or all by index, so that columns which are called 1, 2, 3 are not taken for positions."""
    position = {name: index for index, name in enumerate(() if names is None else names)}
    whole = [isinstance(each, numbers.Real) and float(each).is_integer() for each in variables]
    labels = [str(int(each) if is_whole else each) for each, is_whole in zip(variables, whole, strict=True)]
    if all(whole) and not any(label in position for label in labels):
        return np.array(variables, np.int64)
    unknown = [label for label in labels if label not in position]
    if unknown:
        culprit = next((label for label in unknown if not label.isdigit()), unknown[0])
        raise InputError(f"{option} names the variable {culprit!r}, which the data does not have")
    return np.array([position[label] for label in labels], np.int64)
