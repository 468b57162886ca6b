"""The graphical lasso as a scikit-learn covariance estimator, and as a function."""

import math
from typing import Any, Self

from sklearn.utils.validation import validate_data

from sparsecov.estimators.precision import ACCEPTED, SparsePrecision, walk_of
from sparsecov.estimators.stopping import warn_unless_converged
from sparsecov.problem.calling import library_run
from sparsecov.problem.options import Option, choice
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import LAMBDA, Reading, Settings
from sparsecov.readers.prepared import read_data

_COVARIANCE = Option("covariance", choice("precomputed"), "")


class GraphicalLasso(SparsePrecision):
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
        values = self._checked_parameters()
        alpha = LAMBDA.convert("" if self.alpha is None else self.alpha, "alpha")
        reading = Reading(covariance=_COVARIANCE.convert(self.covariance) is not None)
        X = validate_data(self, X, ensure_min_samples=1 if reading.covariance else 2, **ACCEPTED)
        with library_run(values) as runtime:
            data, _ = read_data(X, reading, runtime, Purpose(keep_samples=values["assume_centered"]))
            self._solve(walk_of(data, values, runtime), alpha)
        warn_unless_converged(self.status_, self.kkt_)
        return self


def graphical_lasso(
    emp_cov: Any, alpha: float, *, return_costs: bool = False, return_n_iter: bool = False, **parameters: Any
) -> tuple[Any, ...]:
    """The dense covariance and precision that `GraphicalLasso`, with these `parameters`, fits to the matrix `emp_cov`.

    Its `costs_` and `n_iter_` follow them, if they are asked for.
    """
    model = GraphicalLasso(alpha, covariance="precomputed", **parameters).fit(emp_cov)
    costs = [model.costs_] if return_costs else []
    iterations = [model.n_iter_] if return_n_iter else []
    return model.covariance_, model.precision_, *costs, *iterations
