"""Without any penalty, A = S⁻¹."""

import math

import numpy as np
import scipy.sparse as sp

from sparsecov.engines.driver import State, given
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Cost, Engine, Outline
from sparsecov.linalg import sparse

# The inverse is dense, and is stored as a sparse matrix several times on its way out.
_BYTES_PER_ENTRY = 100
# For each size³: an inverse in float64, and another for the certificate.
_MULTIPLICATIONS = 4


def _size_in_bytes(size: int) -> int:
    return _BYTES_PER_ENTRY * size * size


def _cost(outline: Outline) -> Cost:
    applies = outline.unpenalised and outline.uniform
    multiplications = _MULTIPLICATIONS * outline.size**3 if applies else math.inf
    return Cost(multiplications, outline.with_spare(_size_in_bytes(outline.size)))


def _invert(task: Task) -> States:
    upper = sp.coo_array(np.triu(np.linalg.inv(task.component.covariance_rows(slice(None)))))
    a = sparse.symmetric(task.component.size, upper.row, upper.col, upper.data)
    yield State(given(a), 0.0, math.nan, a.edges)


INVERSE = Engine(name="closed-form", run=_invert, cost=_cost, least_bytes=_size_in_bytes, dense=True, primal=False)
