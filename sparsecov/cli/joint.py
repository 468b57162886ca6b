"""`sparsecov joint`, and what the common commands do with its result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecov.cli import options
from sparsecov.cli.display import EXIT_NOT_OPTIMAL, Display, budget_text, count, exit_code, print_json, watched_run
from sparsecov.cli.loading import loading
from sparsecov.cli.options import Values
from sparsecov.cli.summary import (
    Rows,
    outcome_rows,
    problem_text,
    scale_text,
    shape_text,
    table_heading,
    table_line,
    verdict_figures,
    verdict_rows,
)
from sparsecov.models.joint.settings import SELECTION, Grouping
from sparsecov.problem.options import FILES, Option
from sparsecov.runtime.memory import Budget

if TYPE_CHECKING:
    from sparsecov.api.joining import PosedGroups
    from sparsecov.results.joint_fit import JointFit
    from sparsecov.runtime.context import Runtime

DATA = Option("data", FILES, "An input for each group, or one with --groups.")
OUTPUT = options.output_option("The result, by default <stem>.joint.h5; or .tsv, .csv or - for the edge list.")
GROUPS = {
    "Input": options.INPUT,
    "Preparing the data": options.PREPARATION,
    "Problem": [*Grouping.options(), *(each for each in options.PROBLEM if each.name != "reweight")],
    "In place of --lambda": SELECTION,
    "Solver": options.SOLVER,
    "Resources": options.RESOURCES,
    "Output": [OUTPUT, *options.REPORTING, options.CONFIG],
}


@options.command("joint", [DATA], GROUPS)
def joint(values: Values) -> int:
    """Fit a graph to each of several groups, which borrow from each other.

    Give one DATA for each group, or one DATA and --groups COLUMN. With --strength 0 the groups are fitted apart.
    Exit code 0 means converged, and 3 that the fit stopped early and wrote valid matrices.
    """
    Grouping.pick(values).require_usable(values)
    output = values["output"] or options.default_output(values["data"][0], "joint")
    options.require_one_printout(values)

    with loading():
        from sparsecov.api.joining import fit_joint, pose_joint
        from sparsecov.results.joint_fit import check_joint_destination, joint_figures, write_joint_output

    check_joint_destination(output, options.files_read(values))
    with watched_run(values) as (runtime, display):
        posed = pose_joint({**values, "output": output}, runtime)
        _show_header(posed, runtime, display)
        result = replace(fit_joint(posed, runtime, values["warm_start"]), output=output)
        display.close()
        write_joint_output(result, output)
        figures = joint_figures(result)
        _show_search(result, display)
        for label, text in _outcome_rows(figures, result.settings, values["checkpoint"]):
            display.row(label, text)
        display.row("output", "the edge list, on standard output" if output == "-" else output)
    if values["json"]:
        print_json(figures)
    return exit_code(result.status)


def check_groups(values: Values, changes: Mapping[str, Any]) -> int:
    from sparsecov.api.joint_checking import check_joint
    from sparsecov.results.joint_fit import read_joint

    with watched_run(values) as (runtime, display):
        stored = read_joint(values["result"], runtime.budget)
        verdict = check_joint(stored, values["data"], changes, runtime)
        display.row("problem", _problem_text(stored.lam, stored.strength, stored.settings))
        for label, text in verdict_rows(verdict, " on their own graphs" * (stored.first._refit_support is not None)):
            display.row(label, text)
    if values["json"]:
        problem = {"lambda": stored.lam, "strength": stored.strength, "edges": stored.edges}
        print_json({"optimal": verdict.optimal, **problem, **verdict_figures(verdict)})
    return 0 if verdict.optimal else EXIT_NOT_OPTIMAL


def export_groups(values: Values, budget: Budget) -> int:
    """The edge list of all groups."""
    from sparsecov.results.joint_fit import check_joint_destination, read_joint, write_joint_output

    stored, output = read_joint(values["result"], budget), values["output"]
    check_joint_destination(output, [values["result"], *options.files_read(stored.settings)])
    write_joint_output(stored, output)
    if output != "-":
        text = f"{output}: {count(stored.edges, 'edge')}, with the partial correlation in each group"
        Display(quiet=values["quiet"]).row("output", text)
    return 0


def groups_page(result: str, budget: Budget) -> str:
    from sparsecov.report.groups import groups_page
    from sparsecov.results.joint_fit import joint_figures, read_joint

    stored = read_joint(result, budget)
    summary = [row for row in stored_rows(joint_figures(stored), stored.settings) if row[0] != "group"]
    return groups_page(stored, os.path.basename(result), summary)


def stored_rows(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> Rows:
    origin, groups = settings.get("data", "from Python"), count(len(figures["groups"]), "group")
    inputs = origin if isinstance(origin, str) else ", ".join(origin)
    return [
        ("data", f"{inputs}: {groups} of {count(figures['n_variables'], 'variable')}"),
        ("problem", _problem_text(figures["lambda"], figures["strength"], settings)),
        *_outcome_rows(figures, settings),
    ]


def _problem_text(lam: float | None, strength: float | None, settings: Mapping[str, Any]) -> str:
    level = "a strength to be chosen" if strength is None else f"strength {strength:.15g}"
    coupling = "groups fitted apart" if strength == 0 else f"{settings['coupling']} coupling at {level}"
    return f"{problem_text(lam, settings)}, {coupling}" + ", weighed by their samples" * settings["weigh_groups"]


def _show_header(posed: "PosedGroups", runtime: "Runtime", display: Display) -> None:
    record, settings = posed.common.record, posed.common.settings
    for name, data, _, rows in posed.groups:
        display.row("group", f"{name}: {shape_text(data.n_samples, data.n_variables, record['covariance'])}")
        # The parts of one input were prepared together.
        for line in data.preparation.summary if rows is None or name == posed.groups[-1].name else ():
            display.row("prepared", line)
    display.row("scale", f"{scale_text(record)}, in each group")
    display.row("problem", _problem_text(record.get("lambda"), record.get("strength"), record))
    display.row("method", f"{settings.method}, tolerance {settings.tol:g}")
    display.row("budget", budget_text(runtime))


def _show_search(result: "JointFit", display: Display) -> None:
    if (curve := result.selection) is None:
        return
    display.say(table_heading(curve))
    for cells in zip(*curve.values(), strict=True):
        row = dict(zip(curve, cells, strict=True))
        is_chosen = bool(row["lambda"] == result.lam and row["strength"] == result.strength)
        display.say(table_line(row, curve) + "  chosen" * is_chosen)
    display.row("chosen", f"lambda {result.lam:.15g} and strength {result.strength:.15g}")


def _outcome_rows(figures: Mapping[str, Any], settings: Mapping[str, Any], checkpoint: str | None = None) -> Rows:
    """Those of one fit, with what the groups share in place of its edges."""
    edges = [("edges", f"{figures['edges']:,} in some group, of which {figures['shared_edges']:,} are shared by all")]
    for own in figures["groups"]:
        edges.append(("group", f"{own['name']}: {count(own['edges'], 'edge')}, {own['particular_edges']:,} only here"))
    rows = outcome_rows(figures, settings, checkpoint)
    return [each for row in rows for each in (edges if row[0] == "edges" else [row])]
