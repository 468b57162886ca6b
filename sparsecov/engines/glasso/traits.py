"""What `glasso` costs, and the order that it likes."""

import numpy as np

from sparsecov.engines.glasso import descent, dual
from sparsecov.engines.glasso.column import BATCH
from sparsecov.engines.glasso.engine import glasso
from sparsecov.engines.traits import Cost, Engine, Graph, Outline, by_locality, shuffled

# A sweep reads a row of W for each nonzero. Over all sweeps, an entry of that row takes as long as this many.
_MULTIPLICATIONS = 130
# A W of integers will mostly do for this tolerance. Where it does not, another engine can finish.
_COARSE_TOL = 1e-4
# From this size on, W is far larger than a processor's cache.
_BEYOND_CACHE = 4000
# A variable is then shuffled by at most this many places: more parts the threads better, and fewer suit the cache.
_WINDOW = 400


def _least_bytes(size: int) -> int:
    return descent.size_in_bytes(size, dual.dtype_for(size, 1.0))


def _cost(outline: Outline) -> Cost:
    multiplications = _MULTIPLICATIONS * outline.size * outline.nonzeros * outline.slowdown
    may_be_coarse = outline.settings.tol >= _COARSE_TOL and not (outline.near_singular or outline.unpenalised)
    dense = _least_bytes(outline.size) if may_be_coarse else descent.size_in_bytes(outline.size, np.float32)
    return Cost(multiplications, outline.with_spare(dense))


def _order(size: int, graph: Graph, rng: np.random.Generator) -> np.ndarray:
    """Shuffled only locally and dealt to two lanes, neighbours find each other's rows of W in the cache."""
    if size < _BEYOND_CACHE:
        return shuffled(size, graph, rng)
    order = by_locality(size, graph, rng)[np.argsort(np.arange(size) + _WINDOW * rng.random(size))]
    # Lanes wait for each other after each batch, so a round's columns are dealt by their degrees, as 1 2 2 1 1 2 2 1.
    place = np.arange(size)
    order = order[np.lexsort((graph().degrees()[order], place // (2 * BATCH)))]
    is_first = np.isin(place % 4, (0, 3))
    return np.r_[order[is_first], order[~is_first]]


GLASSO = Engine(name="glasso", run=glasso, cost=_cost, least_bytes=_least_bytes, order=_order, dense=True, primal=False)
