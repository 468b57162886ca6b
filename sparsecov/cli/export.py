"""`sparsecov export`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecov.cli import joint, options
from sparsecov.cli.display import Display, count
from sparsecov.cli.options import Values
from sparsecov.cli.summary import scale_text
from sparsecov.models.joint.settings import GROUP
from sparsecov.problem.options import BOOLEAN, FILE, FILES, NAMES, Option, whole
from sparsecov.problem.settings import PICK, UNITS, Resources
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

if TYPE_CHECKING:
    from sparsecov.results.exports.content import Exported
    from sparsecov.results.record import FitRecord

# A name may hold a comma, so several are given by repeating the flag.
_WHOLE_NAMES = replace(FILES, metavar="NAME", expected="the name of a variable", names_a_file=False)
OUTPUT = options.output_option("A .tsv, .csv, .mtx, .npz, .graphml or .h5ad file; or - for the edge list.")
CONTENT = [
    Option("around", _WHOLE_NAMES, "Only the part of the graph near this variable, or pattern. Repeatable."),
    Option("hops", whole(0), "How many edges away from --around to go; by default 1."),
    Option("nodes", BOOLEAN, "List the variables, with their degree, component and module.", False),
    Option("columns", NAMES, "Further columns of the edge list, such as stability."),
    Option("into", FILE, "An .h5ad file, of which the output is a copy with the graph and the modules."),
]
GROUPS = {
    "Options": [OUTPUT, PICK, GROUP, UNITS, *Resources.options("memory"), options.QUIET, options.VERBOSE],
    "Content": CONTENT,
}
_ORIGINS = {"stability": "--select stars", "z": "--fdr", "p_value": "--fdr", "q_value": "--fdr"}


@options.command("export", [options.RESULT], GROUPS, needs=["output"])
def export(values: Values) -> int:
    """Convert RESULT, or a part of it, to the format of another tool."""
    from sparsecov.results.fit_file import is_of_all_groups, streaming_fit
    from sparsecov.results.outputs import check_destination, shows_partial_correlations, writing_bytes
    from sparsecov.results.record import HIDDEN, SHRINKAGE, is_shrunk

    output, units, display = values["output"], values["units"], Display(quiet=values["quiet"])
    _check_options(values)
    check_destination(output, [values["result"], values["into"]], units)
    budget = Budget(values["memory"] or default_memory(), compiles=False)
    if is_of_all_groups(values["result"], values["lambda"], values["group"]):
        if asked := [each.key for each in CONTENT if values[each.name]]:
            raise SettingError(f"--{asked[0]} is about one graph; pick one of the result's with --group")
        return joint.export_groups(values, budget)
    with streaming_fit(values["result"], budget, values["lambda"], values["group"]) as stored:
        check_destination(output, options.files_read(stored.settings), units)
        budget.require(writing_bytes(stored), "writing the export")
        written = (_write_copy if values["into"] else _write)(stored, values, budget, display)
    if is_shrunk(stored) and shows_partial_correlations(output) and not values["nodes"]:
        display.say(f"note: {SHRINKAGE}")
    if stored.loadings.size:
        display.say(f"note: {HIDDEN}")
    if output != "-":
        display.row("output", f"{output}: {_content_text(written, values)}")
    return 0


def _check_options(values: Values) -> None:
    from sparsecov.results.outputs import EXPORTS, is_export, is_table, shows_partial_correlations

    output = values["output"]
    if not is_export(output):
        raise SettingError(f"cannot tell a format from the name {output}; end it with one of {', '.join(EXPORTS)}")
    if values["hops"] is not None and not values["around"]:
        raise SettingError("--hops goes only with --around")
    if values["nodes"] and not is_table(output):
        raise SettingError("--nodes writes a .tsv or .csv file, or -; .graphml and .h5ad have its columns anyway")
    if values["columns"] and (values["nodes"] or not shows_partial_correlations(output)):
        raise SettingError("--columns adds to the edge list, which this export does not have")
    if values["into"] and not output.lower().endswith(".h5ad"):
        raise SettingError(
            f"--into writes a copy of an AnnData file, so the output must end with .h5ad, unlike {output}"
        )


def _write(fit: "FitRecord", values: Values, budget: Budget, display: Display) -> "Exported":
    from sparsecov.results.outputs import write_export, write_node_list

    graph = _content(fit, values, budget, display)
    (write_node_list if values["nodes"] else write_export)(graph, values["output"])
    return graph


def _write_copy(fit: "FitRecord", values: Values, budget: Budget, display: Display) -> "Exported":
    from sparsecov.results.exports.annotated_copy import place_in, write_annotated_copy
    from sparsecov.runtime.launch import start

    graph = _content(fit, values, budget, display)
    with start(memory=budget.limit, threads=1, observer=display) as runtime:
        place = place_in(values["into"], graph.fit, runtime)
        write_annotated_copy(graph, values["into"], place, values["output"], runtime)
    return graph


def _content(fit: "FitRecord", values: Values, budget: Budget, display: Display) -> "Exported":
    from sparsecov.results.exports.content import Exported
    from sparsecov.results.network.nodes import nodes_of
    from sparsecov.results.network.parts import variables_called, within_hops
    from sparsecov.results.outputs import content_for
    from sparsecov.results.record import edge_figures

    further = _further_columns(fit, values["columns"] or ())
    centres = variables_called(fit, values["around"], budget) if values["around"] else []
    if values["nodes"] or values["into"]:
        graph = Exported(fit, edge_figures(fit), nodes_of(fit.precision, budget)._asdict())
    else:
        graph = content_for(values["output"], fit, budget, lambda text: display(Notice(text)))
    graph = graph._replace(of_edges=graph.of_edges | further)
    if centres:
        hops = 1 if values["hops"] is None else values["hops"]
        graph = graph.part(within_hops(fit.precision, centres, hops), budget)
    return graph.in_units(values["units"])


def _further_columns(fit: "FitRecord", names: tuple[str, ...]) -> dict[str, Any]:
    from sparsecov.results.record import edge_figures
    from sparsecov.results.stripes import EdgeList

    known = edge_figures(fit)
    for name in names:
        if name not in (*_ORIGINS, *known, *EdgeList._fields):
            raise SettingError(f"--columns takes {', '.join(_ORIGINS)}, not {name!r}")
        if name in _ORIGINS and name not in known:
            raise InputError(f"{fit.output} has no {name}, which comes from a fit with {_ORIGINS[name]}")
    return {name: known[name] for name in names if name in known}


def _content_text(graph: "Exported", values: Values) -> str:
    fit = graph.fit
    if values["nodes"]:
        linked = graph.of_variables["module"][graph.of_variables["degree"] > 0]
        modules = count(len(set(linked.tolist())), "module")
        return f"{count(fit.n_variables, 'variable')}; the {len(linked):,} with edges are in {modules}"
    scale = scale_text(fit.settings | ({"standardize": False} if graph.units == "data" else {}))
    part = f" among {count(fit.n_variables, 'variable')}" if values["around"] else ""
    return f"{count(fit.edges, 'edge')}{part}, on the scale of {scale}"
