"""The report of a joint fit: what its groups share, and where they differ."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sparsecov.report import drawing, plots
from sparsecov.report.graph import STRONGEST
from sparsecov.report.html import (
    LONGEST_LABEL,
    WIDE,
    caveats,
    document,
    namer,
    plain,
    plot,
    section,
    summary_section,
    table,
)
from sparsecov.report.page import convergence_section, settings_section, verdict
from sparsecov.results.joint_fit import JointFit
from sparsecov.results.overlap import GroupEdges, group_edges
from sparsecov.results.stripes import EdgeList

_ROWS = 12
# With more groups than this, only those with the most edges of their own get a table of them.
_MOST_TABLES = 6


def groups_page(joint: JointFit, title: str, summary: Sequence[tuple[str, str]]) -> str:
    overlap, labels = joint.overlap, [plain(name, LONGEST_LABEL) for name in joint.groups]
    rows = [
        (name, "" if fit.n_samples is None else f"{fit.n_samples:,}", f"{fit.edges:,}", f"{own:,}")
        for (name, fit), own in zip(joint.groups.items(), overlap.particular, strict=True)
    ]
    sections = [
        summary_section(summary),
        section("Groups", table(("group", "samples", "edges", "only here"), rows), "Add --group to report on one."),
        *_shared(joint),
        plot(
            "Overlap", partial(plots.overlap, overlap.common, labels), "The share of two groups' edges that both have."
        ),
        *_differences(joint),
        convergence_section(joint.first),
        settings_section(joint.settings, "whole"),
    ]
    found = f"{overlap.some:,} edges among {joint.n_variables:,} variables in {len(labels)} groups."
    found += f" All share {overlap.every:,}."
    opening = caveats(joint.warnings, _preparation(joint))
    return document(title, opening + verdict(joint.status, joint.edges, bool(joint.warnings), found), sections)


def _preparation(joint: JointFit) -> list[str]:
    """Said once if it is the same for all groups."""
    lines = {name: fit.preparation.summary if fit.preparation else () for name, fit in joint.groups.items()}
    if len(distinct := set(lines.values())) == 1:
        return [*distinct.pop()]
    return [f"{name}: {line}" for name, own in lines.items() for line in own]


def _top(joint: JointFit, size: Callable[[np.ndarray], np.ndarray], count: int) -> GroupEdges:
    """The edges whose partial correlations have the largest `size`, of those where it is positive."""
    kept = GroupEdges(np.empty(0, int), np.empty(0, int), np.empty((0, len(joint.groups))))
    for stripe in group_edges([fit.precision for fit in joint.groups.values()]):
        both = GroupEdges(*map(np.concatenate, zip(kept, stripe, strict=True)))
        sizes = size(both.partial_correlations)
        order = np.argsort(-sizes, kind="stable")[: min(count, np.count_nonzero(sizes))]
        kept = GroupEdges(*(column[order] for column in both))
    return kept


def _shared(joint: JointFit) -> Iterator[str]:
    source, target, values = _top(joint, lambda rho: abs(rho).min(axis=1), STRONGEST)
    if not len(source):
        yield section("Shared edges", "<p>No edge is in every group.</p>", width="wide")
        return
    mean, degrees = values.mean(axis=1), np.bincount(np.r_[source, target])
    name = namer(joint.variable_names, LONGEST_LABEL)
    note = f"The {len(mean):,} strongest edges that every group has: blue if positive on average, orange if negative."
    draw = partial(drawing.small_network, EdgeList(source, target, mean, mean), degrees, name)
    yield plot("Shared edges", draw, note, size=WIDE, width="wide")


def _differences(joint: JointFit) -> Iterator[str]:
    name, groups = namer(joint.variable_names), [*joint.groups]

    def extreme(rho: np.ndarray, k: Any) -> str:
        return f"{rho[k]:.3f} in {plain(groups[k], LONGEST_LABEL)}"

    edges = zip(*_top(joint, lambda rho: np.ptp(rho, axis=1), _ROWS), strict=True)
    rows = [(name(i), name(j), extreme(rho, rho.argmin()), extreme(rho, rho.argmax())) for i, j, rho in edges]
    note = "These are differences of penalised estimates, and not tests: in small groups, many are noise."
    yield section("Largest differences", table(("variable", "variable", "lowest ρ", "highest ρ"), rows), note, "wide")
    particular = joint.overlap.particular
    for k in sorted(np.argsort(-particular, kind="stable")[: min(_MOST_TABLES, np.count_nonzero(particular))]):
        own = zip(*_top(joint, partial(_if_only_in, k), _ROWS), strict=True)
        body = table(("variable", "variable", "ρ"), [(name(i), name(j), f"{rho[k]:.3f}") for i, j, rho in own])
        yield section(
            f"Only in {groups[k]}", body, f"The strongest of the {particular[k]:,} edges that no other group has."
        )


def _if_only_in(k: int, rho: np.ndarray) -> np.ndarray:
    return abs(rho[:, k]) * (np.count_nonzero(rho, axis=1) == 1)
