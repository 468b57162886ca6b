"""The graphical lasso as a scikit-learn covariance estimator."""

import math
import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsecov.models.lasso.solve import solve
from sparsecov.models.registry import model_of
from sparsecov.problem.calling import library_run
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.options import BOOLEAN, Option, choice
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import LAMBDA, METHODS, Reading, Resources, Settings
from sparsecov.problem.spelling import errors_in_keywords
from sparsecov.readers.prepared import read_data
from sparsecov.runtime.control import Status
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget
from sparsecov.selection.likelihood import log_determinant
from sparsecov.selection.path import Step, Walk

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
_LASSO_METHODS = [method for method in METHODS if model_of({"method": method}).penalised]
_CHECKED = [
    Option("mode", choice("cd", "lars"), "", "cd"),
    Option("covariance", choice("precomputed"), ""),
    Option("method", choice(*_LASSO_METHODS), "", Settings.method),
]
_CENTERED = Option("assume_centered", BOOLEAN, "", False)
_VALUES_AT_ONCE = 2**20


class GraphicalLasso(EmpiricalCovariance):
    """Minimise −log det A + tr(S A) + alpha·Σ|Aij| over i ≠ j, where S is the covariance of X with divisor n.

    The parameters are those of scikit-learn's class, but `tol` bounds `kkt_`, and `mode`, `enet_tol`, `verbose` and
    `eps` have no effect. `method`, `memory`, `threads` and `time_limit` are the options of `sparsecov fit`.

    A fit sets `sparse_precision_`, `location_` and `n_iter_`, and the certificate: `status_`, `kkt_`, `gap_` and
    `objective_`. `precision_` and `covariance_` are dense, and are formed when they are first read. A fit that stops
    early keeps its matrix, and gives a `ConvergenceWarning`.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = Settings.tol,
        enet_tol: float = 1e-4,
        max_iter: int = Settings.max_iter,
        verbose: bool = False,
        eps: float = math.ulp(1.0),
        assume_centered: bool = False,
        method: str = Settings.method,
        memory: int | str | None = None,
        threads: int | None = None,
        time_limit: float | str | None = None,
    ) -> None:
        self.alpha = alpha
        self.mode = mode
        self.covariance = covariance
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.method = method
        self.memory = memory
        self.threads = threads
        self.time_limit = time_limit

    def fit(self, X: Any, y: Any = None) -> Self:
        values = self.get_params()
        values |= {each.name: each.convert(values[each.name]) for each in (*_CHECKED, _CENTERED)}
        penalty = Penalty(LAMBDA.convert("" if self.alpha is None else self.alpha, "alpha"), penalize_diagonal=False)
        settings = Settings.pick({**values, "standardize": False, "penalize_diagonal": False})
        reading, centered = Reading(covariance=values["covariance"] is not None), values["assume_centered"]
        X = validate_data(self, X, ensure_min_samples=1 if reading.covariance else 2, **_ACCEPTED)
        with library_run(values) as runtime:
            data, _ = read_data(X, reading, runtime, Purpose(keep_samples=centered))
            covariance = covariance_of(data, runtime, standardize=False, center=not centered)
            solution = solve(covariance, penalty, settings, runtime)
            self._log_det = log_determinant(Walk(covariance, penalty, settings, runtime), Step(penalty.lam, solution))
        for stale in ("precision_", "covariance_"):
            self.__dict__.pop(stale, None)
        self.sparse_precision_, self.location_ = solution.precision, covariance.mean
        self.n_iter_, self.status_, verdict = solution.iterations, solution.status.value, solution.certificate
        self.kkt_, self.gap_, self.objective_ = verdict.kkt, verdict.gap, verdict.objective
        if solution.status != Status.CONVERGED:
            text = f"the fit stopped early ({self.status_}) with kkt {self.kkt_:.1e}; it is valid but not optimal"
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return self

    @cached_property
    def precision_(self) -> np.ndarray:
        return self._dense(copies=1)

    @cached_property
    def covariance_(self) -> np.ndarray:
        inverse = scipy.linalg.inv(self._dense(copies=2), overwrite_a=True)
        return (inverse + inverse.T) / 2

    def get_precision(self) -> np.ndarray:
        return self.precision_

    def mahalanobis(self, X: Any) -> np.ndarray:
        """The squared distance of each sample from `location_`."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_ACCEPTED)
        step, distances = max(1, _VALUES_AT_ONCE // X.shape[1]), []
        for start in range(0, X.shape[0], step):
            rows = X[start : start + step]
            centred = (rows.toarray() if sp.issparse(rows) else rows) - self.location_
            distances.append(np.einsum("ij,ij->i", centred @ self.sparse_precision_, centred))
        return np.concatenate(distances)

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean log-density of the samples."""
        distance = self.mahalanobis(X_test).mean()
        return float(self._log_det - distance - self.n_features_in_ * math.log(2 * math.pi)) / 2

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.array_api_support = False
        return tags

    @errors_in_keywords("alpha")
    def _dense(self, copies: int) -> np.ndarray:
        check_is_fitted(self)
        p, budget = self.n_features_in_, Budget(Resources.pick(self.get_params()).memory or default_memory())
        budget.require(copies * 8 * p * p, f"a dense {p:,} × {p:,} matrix", "read sparse_precision_")
        return self.sparse_precision_.toarray()
