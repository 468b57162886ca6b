"""`sparsecov path`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecov.cli import fit, options
from sparsecov.cli.display import Display, count, exit_code, print_json, watched_run
from sparsecov.cli.loading import loading
from sparsecov.cli.options import Values
from sparsecov.cli.summary import PATH_COLUMNS, path_rows, table_heading, table_line
from sparsecov.problem.settings import LAMBDA, Choice
from sparsecov.runtime.errors import SparsecovError

if TYPE_CHECKING:
    from sparsecov.results.fit import Fit

OUTPUT = options.output_option("The result, by default <stem>.path.h5.")
GROUPS = {
    "Input": options.INPUT,
    "Preparing the data": options.PREPARATION,
    "Problem": [
        *Choice.options("lambdas", "gamma", "time_series"),
        *(each for each in options.PROBLEM if each is not LAMBDA),
    ],
    "Solver": options.SOLVER,
    "Resources": fit.GROUPS["Resources"],
    "Output": [OUTPUT, *options.REPORTING, options.CONFIG, fit.DRY_RUN],
}


@options.command("path", [options.DATA], GROUPS)
def path(values: Values) -> int:
    """Fit DATA at several values of λ.

    Each fit starts from the last. Without --lambdas, ten values run from the empty graph to a fairly dense one. The
    result holds each fit as soon as it is done; `info`, `export`, `check` and `report` take --lambda to pick one.
    """
    with loading():
        from sparsecov.api.fitting import pose
        from sparsecov.api.paths import fit_path
        from sparsecov.results.path_file import check_path_destination, path_figures

    output = values["output"] or options.default_output(values["data"], "path")
    check_path_destination(output, options.files_read(values))
    with watched_run(values) as (runtime, display):
        problem = pose({**values, "output": output}, runtime)
        fit.show_header(problem, runtime, display)
        if values["dry_run"]:
            return fit.dry_run(problem, runtime, display, values["json"])
        rows, settings = _keep(fit_path(problem, runtime, values["warm_start"]), output, display)
        figures = path_figures(rows, len(settings["lambdas"]))
        for label, text in path_rows(figures, rows, settings):
            display.row(label, text)
        display.row("output", output)
    if values["json"]:
        print_json({**figures, "fits": rows})
    return exit_code(figures["status"])


def _keep(fits: Iterator["Fit"], output: str, display: Display) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Write and show each fit as it comes. Returns their figures, and the settings that they share."""
    from sparsecov.results.path_file import extend_path, write_path
    from sparsecov.results.record import figures_of

    rows: list[dict[str, Any]] = []
    try:
        for each in fits:
            if rows:
                extend_path(each, output)
            else:
                write_path([each], output)
                display.say(table_heading(PATH_COLUMNS))
            rows.append(figures_of(replace(each, output=output)) | {"ebic": each.ebic})
            display.say(table_line(rows[-1], PATH_COLUMNS))
    except SparsecovError as error:
        if not rows:
            raise
        kept = f"{output} keeps the {count(len(rows), 'fit')} down to lambda {rows[-1]['lambda']:g}"
        raise SparsecovError(f"{error} ({kept})") from error
    return rows, each.settings
