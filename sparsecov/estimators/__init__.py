"""Estimators with scikit-learn's interface. Only the names in `__all__` are public."""

from sparsecov.runtime.extras import require

require("sklearn", "sklearn", "sparsecov.estimators")

from sparsecov.estimators.graphical_lasso import GraphicalLasso  # noqa: E402
from sparsecov.estimators.logistic import SparseLogisticRegression  # noqa: E402

__all__ = ["GraphicalLasso", "SparseLogisticRegression"]
