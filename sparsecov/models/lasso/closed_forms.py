"""Components that need no iteration: single variables, pairs, and those without any penalty."""

import math

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import Certificate
from sparsecov.engines.driver import State, given
from sparsecov.engines.task import States, Task
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.models.lasso.existence import SINGULAR, collinear
from sparsecov.screening.component import Whole


def singles_and_pairs(whole: Whole, singles: np.ndarray, pairs: np.ndarray) -> tuple[Sparse, Certificate]:
    """The rescaled answer on the variables `singles`, then `pairs` flattened. A pair's W is S shrunk by Λ."""
    first, second = pairs.T
    unit = whole.unit[first] * whole.unit[second]
    s, weight = whole.covariance.entries.at(first, second) * unit, whole.weights.at(first, second) * unit
    w = s - np.clip(s, -weight, weight)
    if (bad := np.flatnonzero(1 - w * w < SINGULAR)).size:
        raise collinear(whole, first[bad[0]], second[bad[0]])
    diagonal = 1 / ((1 - w) * (1 + w))
    edge, size = -w * diagonal, len(singles) + pairs.size
    at = np.arange(len(singles), size, 2)
    a = sparse.identity(size).with_data(np.r_[np.ones(len(singles)), np.repeat(diagonal, 2)])

    # The certificate is computed from the matrix, like any other.
    linked, determinant = edge != 0, (diagonal - edge) * (diagonal + edge)
    pull = np.sign(edge) * np.where(linked, weight, 0)
    g = np.maximum(abs(1 - diagonal / determinant), linked * abs(s + edge / determinant + pull))
    objective = len(singles) + (2 * diagonal + 2 * edge * (s + pull) - np.log(determinant)).sum()
    gap = ((2 * g * (diagonal + abs(edge))) ** 2).sum()
    return a.plus(sparse.symmetric(size, at, at + 1, edge)), Certificate(
        float(g.max(initial=0)), float(objective), float(gap)
    )


def inverse_bytes(size: int) -> int:
    return 100 * size * size


def inverse(task: Task) -> States:
    """Without a penalty, A = S⁻¹."""
    upper = sp.coo_array(np.triu(np.linalg.inv(task.component.covariance_rows(slice(None)))))
    a = sparse.symmetric(task.component.size, upper.row, upper.col, upper.data)
    yield State(given(a), 0.0, math.nan, a.edges)
