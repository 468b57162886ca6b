"""Components that need no iteration: single variables and pairs."""

import numpy as np

from sparsecov.certificate.evidence import Certificate
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.models.lasso.existence import SINGULAR, collinear
from sparsecov.screening.component import ScreenedProblem

# An entry is rounded about nine times on its way from S to the matrix that is written.
_EPSILON = 1e-15


def singles_and_pairs(whole: ScreenedProblem, singles: np.ndarray, pairs: np.ndarray) -> tuple[Sparse, Certificate]:
    """The rescaled answer on the variables `singles`, then `pairs` flattened. A pair's W is S shrunk by Λ."""
    first, second = pairs.T
    unit = whole.unit[first] * whole.unit[second]
    s, weight = whole.covariance.entries.at(first, second) * unit, whole.weights.at(first, second) * unit
    w = s - np.clip(s, -weight, weight)
    if (bad := np.flatnonzero(1 - w * w < SINGULAR)).size:
        raise collinear(whole, first[bad[0]], second[bad[0]])
    diagonal = 1 / ((1 - w) * (1 + w))
    edge = -w * diagonal
    size = len(singles) + pairs.size
    at = np.arange(len(singles), size, 2)
    a = sparse.identity(size).with_data(np.r_[np.ones(len(singles)), np.repeat(diagonal, 2)])
    return a.plus(sparse.symmetric(size, at, at + 1, edge)), _certificate(len(singles), w)


def _certificate(singles: int, w: np.ndarray) -> Certificate:
    """The answer is exact but for rounding, which the pair's condition number κ = (1 + |w|) / (1 − |w|) magnifies.

    A relative error ε in the entries of A moves W by at most 2εκ, and one in S moves the objective by as much.
    """
    errors = 2 * _EPSILON * (1 + abs(w)) / (1 - abs(w))
    objective = singles + (2 + np.log((1 - w) * (1 + w))).sum()
    kkt = errors.max(initial=_EPSILON if singles else 0.0)
    return Certificate(float(kkt), float(objective), float(errors.sum()))
