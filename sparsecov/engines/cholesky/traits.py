"""What `cholesky` costs."""

import math

from sparsecov.engines.cholesky.engine import cholesky
from sparsecov.engines.traits import Cost, Engine, Outline, by_locality


def _cost(outline: Outline) -> Cost:
    return Cost(math.inf, 0)


CHOLESKY = Engine(
    name="cholesky", run=cholesky, cost=_cost, order=by_locality, dense=False, primal=True, options=("multilevel",)
)
