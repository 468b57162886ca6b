"""ℓ1-regularised logistic regression as a scikit-learn classifier."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsecov.estimators.stopping import warn_unless_converged
from sparsecov.models.logistic.examples import examples_of
from sparsecov.models.logistic.settings import LAMBDA, LogisticSettings
from sparsecov.models.logistic.solve import solve
from sparsecov.problem.calling import library_run
from sparsecov.readers.memory import source_of
from sparsecov.runtime.errors import InputError

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class SparseLogisticRegression(ClassifierMixin, BaseEstimator):
    """Minimise Σi log(1 + exp(−yi (w·xi + b))) + lam·‖w‖₁ for two classes, with the features as given.

    `lam` is 1/C of scikit-learn's `LogisticRegression`. The other parameters are the options of `sparsecov logistic`,
    with `fit_intercept` for `--intercept`.

    A fit sets `coef_` (1 × features), `intercept_`, `classes_` and `n_iter_`, and the certificate: `status_`, `kkt_`
    and `objective_`. One that stops early keeps its weights, and gives a `ConvergenceWarning`.
    """

    def __init__(
        self,
        lam: float = 1.0,
        *,
        fit_intercept: bool = LogisticSettings.intercept,
        method: str = LogisticSettings.method,
        multilevel: bool = LogisticSettings.multilevel,
        tol: float = LogisticSettings.tol,
        max_iter: int = LogisticSettings.max_iter,
        seed: int = LogisticSettings.seed,
        memory: int | str | None = None,
        threads: int | None = None,
        time_limit: float | str | None = None,
    ) -> None:
        self.lam = lam
        self.fit_intercept = fit_intercept
        self.method = method
        self.multilevel = multilevel
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.memory = memory
        self.threads = threads
        self.time_limit = time_limit

    def fit(self, X: Any, y: Any) -> Self:
        values = self.get_params()
        lam = LAMBDA.convert("" if self.lam is None else self.lam, "lam")
        settings = LogisticSettings.pick({**values, "lam": lam, "intercept": self.fit_intercept})
        X, y = validate_data(self, X, y, **_ACCEPTED)
        check_classification_targets(y)
        if (classes := len(np.unique(y))) > 2:
            raise InputError(
                f"Only binary classification is supported. For {classes} classes, use OneVsRestClassifier."
            )
        with library_run(values) as runtime:
            examples = examples_of(replace(source_of(X, runtime), labels=y), runtime)
            solution = solve(examples, settings, runtime)
        self.classes_, self.n_iter_ = examples.classes, len(solution.history)
        self.coef_, self.intercept_ = solution.weights[np.newaxis], np.array([solution.intercept])
        self.status_, (self.kkt_, self.objective_) = solution.status.value, solution.certificate
        warn_unless_converged(self.status_, self.kkt_)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """w·x + b for each sample. A positive one predicts `classes_[1]`."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **_ACCEPTED) @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Any) -> np.ndarray:
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(int)]

    def predict_proba(self, X: Any) -> np.ndarray:
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        return log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags
