"""What a report says of the edges: the network, its modules, the strongest edges and the search box."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sparsecov.report import drawing, plots
from sparsecov.report.graph import Overview
from sparsecov.report.html import LONGEST_LABEL, Swatch, namer, plot, scrolled, section, table, text
from sparsecov.report.scene import MOST_MODULES, Scene, scene_of
from sparsecov.report.search import search_section
from sparsecov.results.network.nodes import Nodes, nodes_of
from sparsecov.results.record import SHRINKAGE, FitRecord, edge_figures, is_shrunk
from sparsecov.results.stripes import edge_stripes
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.memory import MIB, Budget

_EDGE_ROWS, _MEMBERS = 50, 8
# The figures of an edge that its table shows, with their titles and formats.
_EDGE_FIGURES = {"q_value": ("q-value", ".2g"), "stability": ("stability", ".2f")}
_DRAWING_BYTES = 48 * MIB


def network_figure(fit: FitRecord, kind: str, budget: Budget) -> tuple[bytes, str]:
    """The network alone, as a file of the `kind` svg, pdf or png; and how much of the graph it shows."""
    if not fit.edges:
        raise InputError(f"{fit.output} has no edges, so there is no network to draw")
    scene = scene_of(fit.precision, nodes_of(fit.precision, budget), budget)
    budget.require(_DRAWING_BYTES, "drawing the network")
    draw = partial(drawing.modules_network, scene, namer(fit.variable_names, LONGEST_LABEL))
    return plots.image(draw, drawing.NETWORK_SIZE, kind), _share_shown(fit, scene)


def findings(fit: FitRecord, graph: Overview, budget: Budget) -> Iterator[str]:
    modules = None
    try:
        nodes = nodes_of(fit.precision, budget)
        scene = scene_of(fit.precision, nodes, budget)
        budget.require(_DRAWING_BYTES, "drawing the network")
    except BudgetError as error:
        yield section("Network", f"<p>The network and its modules are left out, since {text(error)}.</p>", "", "whole")
    else:
        modules = nodes.module
        yield _network(fit, scene)
        yield _modules(fit, nodes)
    yield _strongest(fit, graph)
    yield search_section(fit.precision, graph.degrees, modules, namer(fit.variable_names), budget)


def _share_shown(fit: FitRecord, scene: Scene) -> str:
    linked = np.count_nonzero(np.diff(fit.precision.indptr) > 1)
    if len(scene.edges.source) == fit.edges:
        return f"all {fit.edges:,} edges, among {linked:,} variables" if fit.edges > 1 else "the only edge"
    variables = f"{len(scene.variables):,} of the {linked:,} variables that have edges"
    return f"{variables}, and {len(scene.edges.source):,} of the {fit.edges:,} edges"


def _network(fit: FitRecord, scene: Scene) -> str:
    draw = partial(drawing.modules_network, scene, namer(fit.variable_names, LONGEST_LABEL))
    note = f"This shows {_share_shown(fit, scene)}. A node's colour is its module, and its size grows with its degree."
    note += " An edge is grey if its partial correlation is positive, and orange if negative."
    return plot("Network", draw, note, size=drawing.NETWORK_SIZE, width="whole")


def _modules(fit: FitRecord, nodes: Nodes) -> str:
    name, sizes = namer(fit.variable_names), np.bincount(nodes.module)
    count = int(np.sum(sizes > 1))
    inside = np.zeros(MOST_MODULES, int)
    for edges in edge_stripes(fit.precision):
        homes = nodes.module[edges.source]
        is_counted = (homes == nodes.module[edges.target]) & (homes < MOST_MODULES)
        inside += np.bincount(homes[is_counted], minlength=MOST_MODULES)
    rows: list[list[str | Swatch]] = []
    for module in range(min(count, MOST_MODULES)):
        members = np.flatnonzero(nodes.module == module)
        hubs = members[np.argsort(-nodes.degree[members], kind="stable")[:_MEMBERS]]
        leaving = nodes.degree[members].sum() - 2 * inside[module]
        numbers = (f"{number:,}" for number in (len(members), inside[module], leaving))
        rows.append([Swatch(drawing.colour_of(module), str(module)), *numbers, ", ".join(map(name, hubs))])
    heading = "module", "variables", "edges within", "edges out", "members of highest degree"
    note = f"The {len(rows)} largest of {count:,} modules. " if count > len(rows) else ""
    note += "Modules are not tested: even a random graph has some. export --nodes lists all their members."
    return section("Modules", scrolled(table(heading, rows)), note, "whole")


def _strongest(fit: FitRecord, graph: Overview) -> str:
    name, known = namer(fit.variable_names), edge_figures(fit)
    shown = [(known[key], *style) for key, style in _EDGE_FIGURES.items() if key in known]
    rows = []
    for source, target, _, partial_correlation in zip(*(each[:_EDGE_ROWS] for each in graph.strongest), strict=True):
        position = np.array([source]), np.array([target])
        figures = (format(matrix[position][0], layout) for matrix, _, layout in shown)
        rows.append((name(source), name(target), f"{partial_correlation:.3f}", *figures))
    heading = "variable", "variable", "ρ", *(title for _, title, _ in shown)
    note = f"The {len(rows)} largest partial correlations ρ." + f" Note that {SHRINKAGE}." * is_shrunk(fit)
    return section("Strongest edges", scrolled(table(heading, rows)), note, "half")
