"""The HTML of a report. It has no script, and fetches nothing. All that comes from a file passes through `_text`."""

import base64
import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

from sparsecov.models.registry import model_of
from sparsecov.report import plots
from sparsecov.report.graph import Overview, overview_of
from sparsecov.results.fit import Fit
from sparsecov.results.record import SHRINKAGE, edge_columns, is_shrunk
from sparsecov.results.shortfall import shortfall
from sparsecov.runtime.control import Status
from sparsecov.runtime.memory import MIB, Budget
from sparsecov.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DRAWING_BYTES = 16 * MIB
_SMALL, _WIDE = (3.6, 2.7), (7.6, 4.0)
_LONGEST_LABEL, _LONGEST_NAME, _LONGEST_TEXT = 16, 60, 2000
_RIDGE_CLAIM = "They have no unpenalised fit, so the matrix is that of slightly larger variances."
_NO_EDGES = "<p>No pair is correlated strongly enough for this λ. Try a smaller one, or <code>--edges</code>.</p>"


def page(
    fit: Fit, title: str, summary: Sequence[tuple[str, str]], curve: Mapping[str, np.ndarray] | None, budget: Budget
) -> str:
    """`summary` is the rows of the first table, and `curve` that of the search or the path which `fit` is from."""
    graph = overview_of(fit.precision, budget)
    budget.require(_DRAWING_BYTES, "drawing the plots")
    rows = "".join(f"<tr><th>{_text(label)}</th><td>{_text(value)}</td></tr>" for label, value in summary)
    settings = "".join(f"<li>{_text(f'{key}: {value}')}</li>" for key, value in _config(fit.settings).items())
    sections = [
        _section("Summary", f"<table>{rows}</table>", width="wide"),
        _convergence(fit) if curve is None else _selection(fit, curve),
        *(_edges(fit, graph) if fit.edges else [_no_edges(fit)]),
        *_distributions(graph),
        *([] if curve is None else [_convergence(fit)]),
        _section("Settings", f'<ul class="settings">{settings}</ul>', width="whole" if curve is None else "wide"),
    ]
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text("utf-8")}</style></head>
<body><h1>{_text(title)}</h1>{_verdict(fit)}
<main>{"".join(sections)}</main>
<footer>Made by sparsecov {__version__}.</footer></body></html>
"""


def _verdict(fit: Fit) -> str:
    model = model_of(fit.settings)
    found = f"{fit.edges:,} edges among {fit.n_variables:,} variables"
    found += f" at λ = {fit.lam:.6g}." if model.penalised else ", without a penalty."
    claim = _RIDGE_CLAIM if "ridge" in fit.figures else model.claim(fit.settings)
    if edge_columns(fit):
        found += f" They are significant at a false discovery rate of {fit.settings['fdr']:g}."
    if fit.status == Status.CONVERGED:
        return f'<p class="verdict"><b>Converged.</b> {found} {_text(claim)}</p>'
    opening = f"<b>Stopped early ({_text(fit.status)}).</b>"
    undone = shortfall(fit.status, fit.kkt, fit.settings).capitalize()
    return f'<p class="verdict early">{opening} {found} {_text(undone)}.</p>'


def _selection(fit: Fit, curve: Mapping[str, np.ndarray]) -> str:
    draw = partial(plots.selection, curve, fit.lam, fit.settings.get("stars_threshold"))
    return _plot("Choice of λ", draw, "A point for each λ that was tried. The line marks the fit on this page.")


def _edges(fit: Fit, graph: Overview) -> Iterator[str]:
    def name(variable: int, longest: int = _LONGEST_NAME) -> str:
        return _plain(variable if fit.variable_names is None else fit.variable_names[variable], longest)

    draw = partial(plots.network, graph.strongest, graph.degrees, partial(name, longest=_LONGEST_LABEL))
    note = f"The {len(graph.strongest.source):,} largest partial correlations: blue if positive, orange if negative."
    caution = f" Note that {SHRINKAGE}." if is_shrunk(fit) else ""
    yield _plot("Strongest edges", draw, note + caution, wide=True)
    cells = [
        (name(hub.variable), f"{hub.degree:,}", name(hub.partner), f"{hub.partial_correlation:.3f}")
        for hub in graph.hubs
    ]
    rows = "".join(f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>" for row in cells)
    heading = "<tr><th>variable</th><th>edges</th><th>closest to</th><th>ρ</th></tr>"
    note = "ρ is the partial correlation of the strongest edge" + (", shrunk by the penalty." if caution else ".")
    yield _section("Top hubs", f"<table>{heading}{rows}</table>", note)
    linked = int(np.count_nonzero(graph.degrees))
    note = f"The {linked:,} variables that have edges, ordered by component and so that neighbours are close."
    yield _plot("Sparsity pattern", partial(plots.pattern, graph.pattern, linked), note)


def _no_edges(fit: Fit) -> str:
    if fit.status != Status.CONVERGED:
        return _section("No edges", "<p>The run stopped before it had any.</p>")
    if "fdr" in fit.settings:
        return _section("No edges", "<p>No pair is significant at this false discovery rate.</p>")
    penalised = model_of(fit.settings).penalised
    return _section("No edges", _NO_EDGES if penalised else "<p>None was asked for, or none helps.</p>")


def _distributions(graph: Overview) -> Iterator[str]:
    degrees, sizes = graph.degrees, graph.component_sizes
    note = f"Mean {degrees.mean():.3g}, largest {degrees.max():,}; {np.sum(degrees == 0):,} without an edge."
    yield _plot("Degrees", partial(plots.histogram, degrees, "edges", "variables"), note)
    note = f"{len(sizes):,} in all; the largest holds {sizes.max():,} of the variables."
    yield _plot("Component sizes", partial(plots.histogram, sizes, "variables", "components"), note)


def _convergence(fit: Fit) -> str:
    if not np.isfinite(fit.history["kkt"]).any():
        return _section("Convergence", "<p>There are no iterations to show.</p>")
    draw = partial(plots.convergence, fit.history, fit.settings["tol"])
    return _plot("Convergence", draw, "The solver's estimates, for the largest components. The last is certified.")


def _plot(title: str, draw: Callable[[Any], None], note: str, *, wide: bool = False) -> str:
    image = base64.b64encode(plots.svg(draw, _WIDE if wide else _SMALL)).decode()
    body = f'<img alt="{_text(title)}" src="data:image/svg+xml;base64,{image}">'
    return _section(title, body, note, "wide" if wide else "")


def _section(title: str, body: str, note: str = "", width: str = "") -> str:
    closing = f'<p class="note">{_text(note)}</p>' if note else ""
    return f'\n<section class="{width}"><h2>{_text(title)}</h2>{body}{closing}</section>'


def _config(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a config spells them."""
    return {
        name.replace("_", "-"): str(value).lower() if isinstance(value, bool) else value
        for name, value in settings.items()
    }


def _plain(value: Any, longest: int) -> str:
    """Cut short, and with control characters spelled out, since XML cannot hold them."""
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(value)[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _text(value: Any) -> str:
    return html.escape(_plain(value, _LONGEST_TEXT))
