"""How an estimator says that its fit fell short."""

import warnings

from sklearn.exceptions import ConvergenceWarning

from sparsecov.runtime.control import Status


def warn_unless_converged(status: str, kkt: float) -> None:
    """To be called from `fit`, so that the warning points at the caller of that."""
    if status != Status.CONVERGED.value:
        text = f"the fit stopped early ({status}) with kkt {kkt:.1e}; it is valid but not optimal"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
