"""The certificate of one component's matrix: kkt over all pairs, the objective and the gap bound.

It takes no figure from the engine. W comes afresh from the matrix, in whichever way is quickest and fits.
"""

import math

import numpy as np

from sparsecov.certificate.by_core import by_core
from sparsecov.certificate.evidence import Certificate
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.inversion import cored_plan
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component

NOT_DEFINITE = Certificate(math.inf, math.inf, math.nan)
# Up to this size a dense core takes no memory to speak of.
ALWAYS_FACTORED = 512


def certify(
    component: Component, a: Sparse, tol: float, runtime: Runtime, *, dense: bool = True, planner: Planner | None = None
) -> Certificate:
    """Judge `a`, accurately enough to tell on which side of `tol` it lies.

    `dense=False` rules out a large dense core. `planner` may know an order of elimination already.
    """
    if not np.isfinite(a.data).all() or not (a.to_scipy().diagonal() > 0).all():
        return NOT_DEFINITE
    try:
        if (dense or a.size <= ALWAYS_FACTORED) and (plan := cored_plan(a, runtime)):
            return by_core(component, a, plan, runtime)
        from sparsecov.certificate.by_cg import by_cg  # A small fit loads neither.
        from sparsecov.certificate.by_supernodes import by_supernodes

        return by_supernodes(component, a, planner or Planner(), runtime) or by_cg(component, a, tol, runtime)
    except Indefinite:
        return NOT_DEFINITE
