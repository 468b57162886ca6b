"""log det A and the whole of W for any sparse A, through whichever factor suits its size."""

from collections.abc import Callable

import numpy as np

from sparsecov.linalg import factor
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal import blocks
from sparsecov.linalg.supernodal.factor import Factor, size_in_bytes
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.runtime.context import Runtime

# Up to this size the factor with a dense core is ordered in no time, and even a full core takes only seconds.
LARGEST_CORED = 6000
# What the users of a plan take beside it, for each entry of A.
_BYTES_PER_ENTRY = 100


def cored_plan(a: Sparse, runtime: Runtime) -> factor.Elimination | None:
    """A plan to factorise and invert `a` with a dense core, if it is small and that fits the budget."""
    if a.size > LARGEST_CORED or not runtime.budget.allows(2 * factor.plan_bytes(a.size)):
        return None
    plan = factor.plan(a)
    fits = runtime.budget.allows(plan.inverse_bytes(runtime.threads.workers) + _BYTES_PER_ENTRY * a.nnz)
    return plan if fits else None


def log_det(a: Sparse, runtime: Runtime) -> float:
    """Raises `Indefinite` unless A is positive definite."""
    if plan := cored_plan(a, runtime):
        return factor.factorise(a, runtime, plan).log_det
    factors = Factor(a, Planner().tree(a, 1), np.float64, runtime)
    return factors.factorise(factors.slots(a.rows(), a.indices), a.data)


def each_block(
    a: Sparse, dtype: type, visit: Callable[[blocks.InverseBlock, np.ndarray], None], planner: Planner, runtime: Runtime
) -> bool:
    """Show `visit` all of W, and the variable at each position. False if there is no room; may raise `Indefinite`."""
    itemsize, workers = np.dtype(dtype).itemsize, runtime.threads.workers
    tree = blocks.with_dense_top(planner.tree(a, 1), runtime.budget.available() / (2 * itemsize))[0]
    if not runtime.budget.allows(size_in_bytes(tree, dtype, workers) + blocks.scratch_bytes(tree, dtype, workers)):
        return False
    factors = Factor(a, tree, dtype, runtime)
    factors.factorise(factors.slots(a.rows(), a.indices), a.data)
    blocks.each_block(factors, int(tree.width[-1]), lambda _, block: visit(block, factors.order), runtime)
    return True
