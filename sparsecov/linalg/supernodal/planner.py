"""Orders of elimination for a sequence of similar patterns."""

import numpy as np

from sparsecov.linalg import metis
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.tree import Tree, supernodes

# What nested dissection takes for a variable and for an entry, in multiplications by BLAS.
_DISSECTION_WORK = 3e5, 3e4


def dissection_work(size: int, nnz: float) -> float:
    return _DISSECTION_WORK[0] * size + _DISSECTION_WORK[1] * nnz


class Planner:
    """Keeps its last order for as long as a new one would cost more than it could save."""

    def __init__(self) -> None:
        self._order: np.ndarray | None = None
        self._work = 0.0

    @property
    def has_order(self) -> bool:
        return self._order is not None

    def tree(self, graph: Sparse, uses: float) -> Tree:
        """The tree of a pattern that will be worked on for as long as `uses` factorisations take."""
        kept = None if self._order is None else supernodes(graph, self._order)
        if kept is not None and uses * (kept.work.sum() - self._work) <= dissection_work(graph.size, graph.nnz):
            return kept
        fresh = supernodes(graph, metis.dissection(graph))
        best = fresh if kept is None or fresh.work.sum() < kept.work.sum() else kept
        self._order, self._work = best.order, float(best.work.sum())
        return best
