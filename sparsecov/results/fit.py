"""A finished fit, with all that a result file holds."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.settings import UNITS
from sparsecov.results.result import History

_ENTRIES_AT_ONCE = 2**15


class Stripe(NamedTuple):
    """Consecutive stored entries of a sparse matrix."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class EdgeList(NamedTuple):
    """Equal-length columns, with a row for each edge."""

    source: np.ndarray
    target: np.ndarray
    precision: np.ndarray
    partial_correlation: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A sparse precision matrix and its certificate.

    `precision` is that of (x − mean) / scale. A figure that is unknown is NaN. `variable_names` is None where the
    input had none. `engines` maps each engine to the number of variables that it solved.

    `ebic` is known of the fits of a path. Where λ was searched for, `selection` has a column for each λ that was
    tried, its edges and the rule's score. After StARS, `stability` has the pattern of `precision`.
    """

    precision: sp.csr_array
    variable_names: Sequence[str] | None
    mean: np.ndarray
    scale: np.ndarray
    status: str
    method: str
    lam: float
    n_samples: int | None
    objective: float
    kkt: float
    gap: float
    iterations: int
    seconds: float
    peak_memory_bytes: int
    engines: dict[str, int]
    history: History
    settings: dict[str, Any]
    output: str | None = None
    ebic: float = math.nan
    selection: dict[str, np.ndarray] | None = None
    stability: sp.csr_array | None = None
    # What `check` needs to rebuild the problem from only the data.
    _fingerprint: str
    _penalty: Penalty
    _refit_support: Pairs | None = None

    @property
    def n_variables(self) -> int:
        return self.precision.shape[0]

    @property
    def edges(self) -> int:
        """The number of edges."""
        return (self.precision.nnz - self.n_variables) // 2

    def edge_list(self) -> EdgeList:
        """Each edge once, with its ends by name, or by index where the input had no names."""
        edges = EdgeList(*map(np.concatenate, zip(*edge_stripes(self.precision), strict=True)))
        if self.variable_names is None:
            return edges
        names = np.array(list(self.variable_names), object)
        return edges._replace(source=names[edges.source], target=names[edges.target])

    def partial_correlations(self) -> sp.csr_array:
        """−Aij / sqrt(Aii·Ajj) on the edges, and 1 on the diagonal."""
        values = np.concatenate([stripe.values for stripe in partial_correlation_stripes(self.precision)])
        return sp.csr_array((values, self.precision.indices, self.precision.indptr), self.precision.shape, copy=True)

    def precision_in_data_units(self) -> sp.csr_array:
        """The precision of x itself: Aij / (scale_i·scale_j)."""
        rescaled = self.precision.copy()
        rescale(rescaled, self.scale)
        return rescaled

    def save(self, path: str | os.PathLike[str], *, units: str = UNITS.default) -> None:
        """Write a result file, or the export that the extension names."""
        from sparsecov.results.outputs import check_destination, write_output

        path, units = os.fspath(path), UNITS.convert(units)
        check_destination(path, [self.settings.get("data")], units)
        write_output(replace(self, output=path), path, units)

    def __repr__(self) -> str:
        return (
            f"<Fit: {self.status}, lam={self.lam:g}, {self.n_variables:,} variables, {self.edges:,} edges, "
            f"kkt={self.kkt:.1e}>"
        )


def figures_of(fit: Fit) -> dict[str, Any]:
    """What `--json` prints."""
    names = ["status", "method", "lambda", "n_samples", "n_variables", "edges", "objective", "kkt", "gap"]
    names += ["iterations", "seconds", "peak_memory_bytes", "output"]
    return {name: getattr(fit, "lam" if name == "lambda" else name) for name in names}


def stripes(matrix: sp.csr_array) -> Iterator[Stripe]:
    """The stored entries in order, as few at a time as take no memory to speak of. The values are views."""
    for start in range(0, matrix.nnz, _ENTRIES_AT_ONCE):
        stop = min(start + _ENTRIES_AT_ONCE, matrix.nnz)
        rows = np.searchsorted(matrix.indptr, np.arange(start, stop, dtype=matrix.indptr.dtype), side="right") - 1
        yield Stripe(rows, matrix.indices[start:stop], matrix.data[start:stop])


def rescale(precision: sp.csr_array, scale: np.ndarray) -> None:
    """Overwrite the precision of some variables with that of the same variables times `scale`."""
    for rows, columns, values in stripes(precision):
        values /= scale[rows] * scale[columns]


def partial_correlation_stripes(precision: sp.csr_array) -> Iterator[Stripe]:
    root = np.sqrt(precision.diagonal())
    for rows, columns, values in stripes(precision):
        yield Stripe(rows, columns, np.where(rows == columns, 1.0, -values / (root[rows] * root[columns])))


def edge_stripes(precision: sp.csr_array) -> Iterator[EdgeList]:
    """The edges by index, the lower index first."""
    for stripe, partial in zip(stripes(precision), partial_correlation_stripes(precision), strict=True):
        upper = stripe.rows < stripe.columns
        yield EdgeList(*(column[upper] for column in (*stripe, partial.values)))
