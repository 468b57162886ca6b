"""What the estimators of a sparse precision matrix share: their problem, and all that follows a fit."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsecov.models.lasso.solve import solve
from sparsecov.models.registry import LASSO_METHODS
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Data
from sparsecov.problem.options import BOOLEAN, Option, choice
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Resources, Settings
from sparsecov.problem.spelling import errors_in_keywords
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget
from sparsecov.selection.likelihood import log_determinant
from sparsecov.selection.path import Step, Walk

ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
LOG_2PI = math.log(2 * math.pi)
_CHECKED = [
    Option("mode", choice("cd", "lars"), "", "cd"),
    Option("method", choice(*LASSO_METHODS), "", Settings.method),
    Option("assume_centered", BOOLEAN, "", False),
]
_VALUES_AT_ONCE = 2**20


def walk_of(data: Data, values: dict[str, Any], runtime: Runtime) -> Walk:
    """scikit-learn's problem: S is the covariance, and the diagonal is free."""
    settings = Settings.pick({**values, "standardize": False, "penalize_diagonal": False})
    covariance = covariance_of(data, runtime, standardize=False, center=not values["assume_centered"])
    return Walk(covariance, Penalty(0.0, penalize_diagonal=False), settings, runtime)


class SparsePrecision(EmpiricalCovariance):
    """A subclass decides alpha, and calls `_solve`."""

    def _checked_parameters(self) -> dict[str, Any]:
        values = self.get_params(deep=False)
        return values | {each.name: each.convert(values[each.name]) for each in _CHECKED}

    def _solve(self, walk: Walk, alpha: float) -> None:
        solution = solve(walk.covariance, walk.penalty.with_lambda(alpha), walk.settings, walk.runtime)
        self._log_det = log_determinant(walk, Step(alpha, solution))
        for stale in ("precision_", "covariance_"):
            self.__dict__.pop(stale, None)
        self.sparse_precision_, self.location_ = solution.precision, walk.covariance.mean
        self.n_iter_, self.status_, verdict = solution.iterations, solution.status.value, solution.certificate
        self.kkt_, self.gap_, self.objective_ = verdict.kkt, verdict.gap, verdict.objective
        # scikit-learn's cost is the objective and this constant.
        self.costs_ = [(self.objective_ + 2 * walk.covariance.n_variables * LOG_2PI, self.gap_)]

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
        X = validate_data(self, X, reset=False, **ACCEPTED)
        step, distances = max(1, _VALUES_AT_ONCE // X.shape[1]), []
        for start in range(0, X.shape[0], step):
            rows = X[start : start + step]
            centred = (rows.toarray() if sp.issparse(rows) else rows) - self.location_
            distances.append(np.einsum("ij,ij->i", centred @ self.sparse_precision_, centred))
        return np.concatenate(distances)

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean log-density of the samples."""
        distance = self.mahalanobis(X_test).mean()
        return float(self._log_det - distance - self.n_features_in_ * LOG_2PI) / 2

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
