"""The certificate of a small component, from the factor with a dense core."""

import math

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.free_set import Free, Scope, Scratch, scan_panel
from sparsecov.certificate.tally import Tally, rounding, summarise
from sparsecov.linalg import factor
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component


def by_core(component: Component, a: Sparse, plan: factor.Elimination, runtime: Runtime) -> Certificate:
    factors, tally = factor.factorise(a, runtime, plan), Tally(a, runtime)
    scope, lanes = Scope(factors.rank, True, 0.0), range(runtime.threads.workers)
    buffers = [(free_set.allocate_scratch(a.size), free_set.allocate(WIDTH * a.size)) for _ in lanes]

    def scan(lane: int, columns: factor.Columns) -> None:
        tally.add(buffers[lane][1], scan_columns(component, a, columns, scope, *buffers[lane]))

    factors.each_panel(scan, runtime)
    # The columns of W in the core are the longest, and only their lower part is at hand.
    norm = math.sqrt(2 * np.einsum("ij,ij->i", factors.core, factors.core).max())
    return tally.certificate(a, factors.log_det, rounding(a, norm), runtime)


def violation_in(component: Component, a: Sparse, x: np.ndarray, columns: np.ndarray) -> float:
    """The largest |gij| in at most WIDTH `columns`, if those of W are the first of `x`, which is WIDTH wide."""
    everyone, free = np.arange(a.size, dtype=INDEX), free_set.allocate(WIDTH * a.size)
    panel, scope = factor.Columns(x.ravel(), everyone, everyone, columns), Scope(np.zeros(a.size, INDEX), True, 0.0)
    return summarise(free, scan_columns(component, a, panel, scope, free_set.allocate_scratch(a.size), free))[0]


@kernel
def scan_columns(
    component: Component, a: Sparse, panel: factor.Columns, scope: Scope, scratch: Scratch, free: Free
) -> int:
    """Fill `free`, which has room for every pair of the panel, and return their number."""
    return scan_panel(component, a, panel, scope, scratch, free)
