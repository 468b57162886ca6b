"""How a logistic regression is read and solved. Each default lives here, for flags, YAML and Python alike."""

from dataclasses import dataclass

from sparsecov.problem.options import BOOLEAN, POSITIVE, TEXT, Option, Validated, choice, option, whole
from sparsecov.problem.settings import Settings

METHODS = ("glmnet", "cdn")
DEFAULT_LABELS = "y"

LAMBDA = Option("lambda", POSITIVE, "The penalty λ, which is 1/C of LIBLINEAR: larger gives fewer weights.")
LABELS = Option("labels", TEXT, f"The column or dataset that holds the labels; by default {DEFAULT_LABELS}.")


@dataclass(frozen=True, kw_only=True)
class LogisticSettings(Validated):
    lam: float
    intercept: bool = option(True, BOOLEAN, "Fit an unpenalised intercept.")
    method: str = option("glmnet", choice(*METHODS), "The solver.")
    multilevel: bool = option(False, BOOLEAN, "Use the multilevel cycle.")
    tol: float = option(Settings.tol, POSITIVE, "The fit has converged when kkt is at most this.")
    max_iter: int = option(Settings.max_iter, whole(1), "Stop after this many iterations.")
    seed: int = option(Settings.seed, whole(0), "The seed of the order in which weights are visited.")
