"""The certificate of a large component, from its sparse factor in float64.

Where W does not decay, the factor gives all of it. Where it does, loose solves by CG clear every pair that is further
from violating than their error, and selected inversion gives the others exactly.
"""

import math
from contextlib import suppress

import numpy as np

from sparsecov.certificate import free_set, survey
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.tally import Tally, rounding
from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.linalg.supernodal import factor
from sparsecov.linalg.supernodal.planner import Planner, dissection_work
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component

# The error that loose solves may have. A wider margin makes them quicker, and leaves more pairs to be found exactly.
_MARGIN = 0.01
# With less than this, nothing is gained over tight solves.
_LEAST_MARGIN = 5e-4
# The longest column of W is taken to be this many times as long as those that were tried.
_NORM_SPREAD = 2.5
# The whole certificate by CG, in float64 and with log det, costs this many times the loose solves.
_TIGHT_COST = 12
# Selected inversion in float64 takes as long as this many factorisations in float32.
_INVERSION_COST = 6
_SINGLE_EPSILON = 2.0**-24
# Products of samples are summed in runs of at most this many.
_LONGEST_SUM = 520
_PAIRS_AT_ONCE = 2**16
# For each pair that is inverted exactly: its ends, value and slot, and the pattern.
_BYTES_PER_PAIR = 80


def by_supernodes(component: Component, a: Sparse, planner: Planner, runtime: Runtime) -> Certificate | None:
    """None if the factor does not fit, or CG alone is quicker."""
    probe = survey.probe(component, a, _MARGIN / _NORM_SPREAD, runtime)
    ordering = 0 if planner.has_order else dissection_work(a.size, a.nnz)
    if _TIGHT_COST * probe.work <= 2 * ordering or not runtime.budget.allows(_BYTES_PER_PAIR * a.nnz):
        return None
    tree = planner.tree(a, _INVERSION_COST)
    topped, by_blocks = survey.plan_blocks(a, tree, np.float64, runtime)
    by_selection = 2 * probe.work + _INVERSION_COST * tree.work.sum()
    margin = min(_MARGIN, _least_room(component))
    needed = factor.size_in_bytes(tree, np.float64, runtime.threads.workers) + _BYTES_PER_PAIR * a.nnz
    if margin < _LEAST_MARGIN or not runtime.budget.allows(needed):
        by_selection = math.inf
    if min(by_blocks, by_selection) >= _TIGHT_COST * probe.work:
        return None
    collector = survey.collector_for(2 * a.nnz + _PAIRS_AT_ONCE, runtime)
    if by_selection < by_blocks:
        return _by_selection(component, a, probe.norm, planner, survey.SurveyRequest(margin, True, collector), runtime)
    request = survey.SurveyRequest(_error_of_single_covariance(component), True, collector)
    log_det, held = survey.by_blocks(component, a, topped, np.float64, request, runtime)
    once = np.flatnonzero(~np.isnan(held))
    if len(once) != a.size + a.edges:
        raise Indefinite
    ends, found = np.c_[a.rows()[once], a.indices[once]], collector.result()
    tally = Tally(a, runtime)
    _count_in(tally, component, ends, a.data[once], held[once])
    _count_in(tally, component, found.ends, np.zeros(len(found.w)), found.w)
    return _concluded(tally, a, log_det, request, runtime)


def _least_room(component: Component) -> float:
    """A pair whose |Wij| is below this cannot violate, unless a scan lists it whatever W is.

    That clears the rows which CG never reaches, where W is known only to be within the margin of 0.
    """
    room = ((component.lam - component.floor) * component.unit)[component.floor <= component.lam]
    return float(room.min(initial=np.inf) * component.unit.min())


def _error_of_single_covariance(component: Component) -> float:
    """A bound on the error of an entry of S that is formed in float32, with room for that of W."""
    entries = component.entries
    removed = np.square(entries.removed_factor()).sum(axis=1).max()
    largest = max(1 + 2 * removed, abs(component.candidates.data).max(initial=0))
    return 2 * _SINGLE_EPSILON * (_LONGEST_SUM + entries.samples.shape[1] / _LONGEST_SUM) * float(largest)


def _by_selection(
    component: Component, a: Sparse, norm: float, planner: Planner, request: survey.SurveyRequest, runtime: Runtime
) -> Certificate | None:
    """The error of a loose entry is |Wᵢ·rⱼ| ≤ ‖Wᵢ‖·‖rⱼ‖, and ‖Wᵢ‖ is at most the computed norm plus ‖W‖·‖rᵢ‖."""
    residual = request.margin / (_NORM_SPREAD * norm)
    norm = survey.by_cg(component, a, residual, request, runtime)
    if residual * norm > 0.8 * request.margin:
        return _by_selection(component, a, norm * 1.3 / _NORM_SPREAD, planner, _afresh(request), runtime)
    found = request.collector.result()
    off, values = a.upper()
    everyone = np.arange(a.size, dtype=sparse.INDEX)
    ends = np.concatenate([np.c_[everyone, everyone], off, found.ends])
    values = np.r_[a.to_scipy().diagonal(), values, np.zeros(len(found.w))]
    pattern = sparse.symmetric(a.size, ends[:, 0], ends[:, 1], values)
    tree = planner.tree(pattern, _INVERSION_COST)
    needed = factor.size_in_bytes(tree, np.float64, runtime.threads.workers) + _BYTES_PER_PAIR * len(values)
    if not (request.collector.is_complete and runtime.budget.allows(needed)):
        return None
    factors = factor.Factor(pattern, tree, np.float64, runtime)
    slots = factors.slots(ends[:, 0], ends[:, 1])
    # The norms are close enough if ‖W‖·residual is within what is left of the margin.
    spare = 0.95 * request.margin / residual - norm
    if math.sqrt(a.size) * residual * (norm + spare) > spare and not _is_above(
        factors, slots, values, residual / spare
    ):
        return None
    log_det = factors.factorise(slots, values)
    factors.invert()
    w = factors.values[slots]
    del factors
    tally = Tally(a, runtime)
    _count_in(tally, component, ends, values, w)
    return _concluded(tally, a, log_det, request, runtime)


def _afresh(request: survey.SurveyRequest) -> survey.SurveyRequest:
    return request._replace(collector=request.collector.emptied())


def _is_above(factors: factor.Factor, slots: np.ndarray, values: np.ndarray, level: float) -> bool:
    """Whether every eigenvalue is above `level`. The first values are the diagonal."""
    shifted = values.copy()
    shifted[: len(factors.order)] -= level
    with suppress(Indefinite):
        factors.factorise(slots, shifted)
        return True
    return False


def _count_in(tally: Tally, component: Component, ends: np.ndarray, values: np.ndarray, w: np.ndarray) -> None:
    free = free_set.allocate(_PAIRS_AT_ONCE)
    for start in range(0, len(w), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        tally.add(free, free_set.describe(component, ends[part], values[part], w[part], free))


def _concluded(tally: Tally, a: Sparse, log_det: float, request: survey.SurveyRequest, runtime: Runtime) -> Certificate:
    """Column i of W has a squared 2-norm of at most ‖W‖·Wii."""
    diagonal = a.to_scipy().diagonal()
    lowest = max(LowestMode(a.size).eigenvalue(a, diagonal), _SINGLE_EPSILON) * diagonal.min()
    norm = math.sqrt((1 + tally.violation) / lowest)
    certificate = tally.certificate(a, log_det, rounding(a, norm), runtime)
    dropped = request.collector.level + request.margin  # The most that a pair which was dropped may violate by.
    if dropped <= 0:
        return certificate
    return Certificate(max(certificate.kkt, dropped), certificate.objective, math.nan)
