"""Estimators with scikit-learn's interface. Only the names in `__all__` are public."""

from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.extras import require

try:
    require("sklearn", "sklearn", "sparsecov.estimators")
except SparsecovError as error:
    raise ImportError(str(error)) from error.__cause__

from sparsecov.estimators.cross_validated import GraphicalLassoCV
from sparsecov.estimators.graphical_lasso import GraphicalLasso, graphical_lasso
from sparsecov.estimators.logistic import SparseLogisticRegression

__all__ = ["GraphicalLasso", "GraphicalLassoCV", "SparseLogisticRegression", "graphical_lasso"]
