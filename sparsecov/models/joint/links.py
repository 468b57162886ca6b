"""The components of the joint problem. The answer splits exactly along the pairs at which 0 is not optimal for W = 0.

Such a pair has |Sij| > Λij in some group, so the ordinary pass over each group's S finds them all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.models.joint.certificate import size_in_bytes
from sparsecov.models.joint.coupling import subgradients
from sparsecov.models.joint.problem import JointProblem
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.journal import Section
from sparsecov.screening import components
from sparsecov.screening.screen import Screen, screen

_PAIRS_AT_ONCE = 2**15
# The search for a λ that fits goes up by this factor.
_STEP = 1.06


def for_group(runtime: Runtime, number: int) -> Runtime:
    """The same run, with a place of this group's own in the checkpoint."""
    return replace(runtime, journal=Section(runtime.journal, f"group {number}"))


def screen_groups(problem: JointProblem, runtime: Runtime) -> list[Screen]:
    """Each group's candidates get an equal share of the memory that is left."""
    screens = []
    for number, covariance in enumerate(problem.covariances):
        budget = runtime.budget.shared(max(1, (len(problem.covariances) - number) // 4))
        screens.append(screen(covariance, problem.weights, replace(for_group(runtime, number), budget=budget)))
    return screens


def joint_components(problem: JointProblem, screens: Sequence[Screen]) -> np.ndarray:
    """The lowest variable of each variable's component."""
    weights, parent = problem.weights, components.forest(len(problem.unit))
    for first, second in _suspects(problem, screens):
        parent = components.roots(parent)
        weight = weights.at(first, second)
        unsettled = (parent[first] != parent[second]) & np.isfinite(weight)
        first, second, weight = first[unsettled], second[unsettled], weight[unsettled]
        s = np.column_stack([covariance.entries.at(first, second) for covariance in problem.covariances])
        linked = subgradients(problem.coupling, np.zeros_like(s), s, weight, np.ones(len(s))).any(axis=1)
        components.join(parent, first[linked], second[linked])
    for screened, covariance in zip(screens, problem.covariances, strict=True):
        # Between these variables there was no room for all candidates, so they stay together as in the group's own fit.
        if (crowded := np.flatnonzero(screened.floor > weights.default)).size:
            labels = screened.components(covariance, weights)[crowded]
            _, lowest, own = np.unique(labels, return_index=True, return_inverse=True)
            components.join(parent, crowded, crowded[lowest][own])
    return components.roots(parent)


def require_room(problem: JointProblem, screens: Sequence[Screen], largest: int, tol: float, runtime: Runtime) -> None:
    """Refuse a `largest` component whose dense matrices do not fit, with the memory or the λ that would do."""
    groups, lam, size = len(screens), problem.weights.default, largest
    peak = problem.variance.max()
    while not runtime.budget.allows(size_in_bytes(groups, size, tol)) and lam < peak:
        lam = float(f"{max(lam * _STEP, peak / 100):.3g}")
        higher = replace(problem, weights=replace(problem.weights, default=lam))
        size = int(np.bincount(joint_components(higher, screens)).max())
    others = "--strength 0, which fits the groups apart at any size"
    runtime.budget.require(
        size_in_bytes(groups, largest, tol),
        f"a component of {largest:,} variables that is coupled across {groups} groups",
        f"--lambda {lam:g} or more, or {others}" if lam < peak else others,
    )


def _suspects(problem: JointProblem, screens: Sequence[Screen]) -> Iterator[np.ndarray]:
    """The pairs that have a weight of their own, or that exceed λ in some group, as two rows."""
    step = max(_PAIRS_AT_ONCE, len(problem.unit) // len(screens))
    listed = sp.triu(problem.weights.exceptions, format="coo")
    for start in range(0, listed.nnz, step):
        yield np.array([listed.row[start : start + step], listed.col[start : start + step]])
    for screened in screens:
        ends = screened.candidates.upper(problem.weights.default)[0]
        for start in range(0, len(ends), step):
            yield ends[start : start + step].T
