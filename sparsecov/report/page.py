"""The report of one fit."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sparsecov.models.registry import model_of
from sparsecov.report import plots
from sparsecov.report.findings import findings
from sparsecov.report.graph import Overview, overview_of
from sparsecov.report.html import caveats, document, items, namer, plot, section, summary_section, table, text
from sparsecov.results.fit import Fit
from sparsecov.results.record import edge_columns, is_shrunk
from sparsecov.results.shortfall import shortfall
from sparsecov.runtime.control import Status
from sparsecov.runtime.memory import MIB, Budget

_DRAWING_BYTES = 24 * MIB
_FACTORS, _LOADINGS = 20, 8
_RIDGE_CLAIM = "They have no unpenalised fit, so the matrix is that of slightly larger variances."
_NO_EDGES = "<p>No pair is correlated strongly enough for this λ. Try a smaller one, or <code>--edges</code>.</p>"


def page(
    fit: Fit, title: str, summary: Sequence[tuple[str, str]], curve: Mapping[str, np.ndarray] | None, budget: Budget
) -> str:
    """`summary` is the rows of the first table, and `curve` that of the search or the path which `fit` is from."""
    graph = overview_of(fit.precision, budget)
    budget.require(_DRAWING_BYTES, "drawing the plots")
    sections = [
        summary_section(summary),
        convergence_section(fit) if curve is None else _selection(fit, curve),
        *(findings(fit, graph, budget) if fit.edges else []),
        *([_loadings(fit)] if fit.loadings.size else []),
        *(_edges(fit, graph) if fit.edges else [_no_edges(fit)]),
        *_distributions(graph),
        *([] if curve is None else [convergence_section(fit)]),
        settings_section(fit.settings, "whole" if curve is None else "wide"),
    ]
    opening = caveats(fit.warnings, fit.preparation.summary if fit.preparation else ())
    return document(title, opening + _verdict(fit), sections)


def settings_section(settings: Mapping[str, Any], width: str) -> str:
    lines = items(f"{key}: {value}" for key, value in _config(settings).items())
    return section("Settings", f'<ul class="settings">{lines}</ul>', width=width)


def verdict(status: str, edges: int, is_warned: bool, found: str) -> str:
    """It is green only if the run converged to a graph, without a warning."""
    if status != Status.CONVERGED:
        heading = f"Stopped early ({status})."
    elif not edges:
        heading = "The graph is empty."
    elif is_warned:
        heading = "Converged, with the warnings above."
    else:
        return f'<p class="verdict"><b>Converged.</b> {text(found)}</p>'
    return f'<p class="verdict warned"><b>{text(heading)}</b> {text(found)}</p>'


def _verdict(fit: Fit) -> str:
    model = model_of(fit.settings)
    found = f"{fit.edges:,} edges among {fit.n_variables:,} variables"
    if edge_columns(fit):
        found += f" are significant at a false discovery rate of {fit.settings['fdr']:g}."
    else:
        found += f" at λ = {fit.lam:.6g}." if model.penalised else ", without a penalty."
    claim = _RIDGE_CLAIM if "ridge" in fit.figures else model.claim(fit.settings)
    if fit.status != Status.CONVERGED:
        claim = f"{shortfall(fit.status, fit.kkt, fit.settings).capitalize()}."
    return verdict(fit.status, fit.edges, bool(fit.warnings), f"{found} {claim}")


def _selection(fit: Fit, curve: Mapping[str, np.ndarray]) -> str:
    draw = partial(plots.selection, curve, fit.lam, fit.settings.get("stars_threshold"))
    return plot("Choice of λ", draw, "A point for each λ that was tried. The line marks the fit on this page.")


def _edges(fit: Fit, graph: Overview) -> Iterator[str]:
    name = namer(fit.variable_names)
    cells = [
        (name(hub.variable), f"{hub.degree:,}", name(hub.partner), f"{hub.partial_correlation:.3f}")
        for hub in graph.hubs
    ]
    note = "ρ is the partial correlation of the strongest edge" + (
        ", shrunk by the penalty." if is_shrunk(fit) else "."
    )
    yield section("Top hubs", table(("variable", "edges", "closest to", "ρ"), cells), note)
    linked = int(np.count_nonzero(graph.degrees))
    note = f"The {linked:,} variables that have edges, ordered by component and so that neighbours are close."
    yield plot("Sparsity pattern", partial(plots.pattern, graph.pattern, linked), note)


def _loadings(fit: Fit) -> str:
    name, rows = namer(fit.variable_names), []
    for number, column in enumerate(fit.loadings.T[:_FACTORS], 1):
        largest = np.argsort(-abs(column), kind="stable")[:_LOADINGS]
        rows.append((str(number), f"{column @ column:.3g}", ", ".join(f"{name(i)} {column[i]:+.3g}" for i in largest)))
    note = f"{len(rows)} of the {fit.loadings.shape[1]:,} hidden factors, which are the columns of V in L = V Vᵀ."
    return section("Hidden factors", table(("factor", "eigenvalue of L", "largest loadings"), rows), note, "whole")


def _no_edges(fit: Fit) -> str:
    if fit.status != Status.CONVERGED:
        return section("No edges", "<p>The run stopped before it had any.</p>")
    if "fdr" in fit.settings:
        return section("No edges", "<p>No pair is significant at this false discovery rate.</p>")
    penalised = model_of(fit.settings).penalised
    return section("No edges", _NO_EDGES if penalised else "<p>None was asked for, or none helps.</p>")


def _distributions(graph: Overview) -> Iterator[str]:
    degrees, sizes = graph.degrees, graph.component_sizes
    note = f"Mean {degrees.mean():.3g}, largest {degrees.max():,}; {np.sum(degrees == 0):,} without an edge."
    yield plot("Degrees", partial(plots.histogram, degrees, "edges", "variables"), note)
    note = f"{len(sizes):,} in all; the largest holds {sizes.max():,} of the variables."
    yield plot("Component sizes", partial(plots.histogram, sizes, "variables", "components"), note)


def convergence_section(fit: Fit) -> str:
    if not np.isfinite(fit.history["kkt"]).any():
        return section("Convergence", "<p>There are no iterations to show.</p>")
    draw = partial(plots.convergence, fit.history, fit.settings["tol"])
    return plot("Convergence", draw, "The solver's estimates, for the largest components. The last is certified.")


def _config(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a config spells them."""
    return {
        name.replace("_", "-"): str(value).lower() if isinstance(value, bool) else value
        for name, value in settings.items()
    }
