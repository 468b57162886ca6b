"""All that is kept of a fit. The writers take this, and `Fit` adds the methods that call them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.models.registry import model_of
from sparsecov.models.solution import INFERENCE, LOADINGS, Arrays
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.preparation.record import Preparation
from sparsecov.results.result import History

SHRINKAGE = "the penalty shrinks partial correlations, so that a true 0.4 may come out as 0.1; --refit and --fdr do not"
HIDDEN = "this is the sparse part A, the graph given the hidden factors; the variables' own precision is A − V Vᵀ"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitRecord:
    """`Fit` describes the fields."""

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
    arrays: Arrays = field(default_factory=dict)
    figures: dict[str, int | float | str] = field(default_factory=dict)
    preparation: Preparation | None = None
    warnings: list[str] = field(default_factory=list)
    # What `check` needs to rebuild the problem from only the data.
    _fingerprint: str
    _penalty: Penalty
    _refit_support: Pairs | None = None

    @property
    def n_variables(self) -> int:
        return self.precision.shape[0]

    @property
    def variable_index(self) -> np.ndarray:
        """The position of each variable in the input."""
        index = None if self.preparation is None else self.preparation.variable_index
        return np.arange(self.n_variables) if index is None else index

    @property
    def loadings(self) -> np.ndarray:
        """V, with a column for each hidden factor. The precision of the variables alone is `precision` − V Vᵀ."""
        return self.arrays.get(LOADINGS, np.empty((self.n_variables, 0)))

    @property
    def edges(self) -> int:
        """The number of edges."""
        return (self.precision.nnz - self.n_variables) // 2


def is_shrunk(fit: FitRecord) -> bool:
    """Whether `SHRINKAGE` is to be said beside the fit's partial correlations."""
    unpenalised = fit._refit_support is not None or "ridge" in fit.figures or not model_of(fit.settings).penalised
    return fit.edges > 0 and fit.lam > 0 and not unpenalised


def edge_columns(fit: FitRecord) -> dict[str, sp.csr_array]:
    """What the edge list has beyond the precision and the partial correlation, by the name of its column."""
    return {name: fit.arrays[path] for name, path in INFERENCE.items() if path in fit.arrays}


def edge_figures(fit: FitRecord) -> dict[str, sp.csr_array]:
    """Those, and what else is known of each edge."""
    return edge_columns(fit) | ({} if fit.stability is None else {"stability": fit.stability})


def figures_of(fit: FitRecord) -> dict[str, Any]:
    """What `--json` prints."""
    names = ["status", "method", "lambda", "n_samples", "n_variables", "edges", "objective", "kkt", "gap"]
    names += ["iterations", "seconds", "peak_memory_bytes", "output"]
    return {name: getattr(fit, "lam" if name == "lambda" else name) for name in names} | fit.figures
