"""`sparsecov fit`."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sparsecov.cli import options
from sparsecov.cli.display import Display, budget_text, count, exit_code, print_json, watched_run
from sparsecov.cli.loading import loading
from sparsecov.cli.options import Values
from sparsecov.cli.summary import curve_lines, lambda_text, outcome_rows, problem_text, scale_text, shape_text
from sparsecov.models.registry import MODEL_OPTIONS, model_of
from sparsecov.problem.options import BOOLEAN, Option
from sparsecov.problem.settings import Choice
from sparsecov.runtime.control import Status
from sparsecov.runtime.memory import format_size

if TYPE_CHECKING:
    from sparsecov.api.fitting import Problem
    from sparsecov.results.fit import Fit
    from sparsecov.runtime.context import Runtime

OUTPUT = options.output_option(
    "The result, by default <stem>.lambda<L>.h5; or any format of `export`; or - for the edge list."
)
DRY_RUN = Option("dry_run", BOOLEAN, "Estimate the size of the graph and the memory; solve and write nothing.", False)
GROUPS = {
    "Input": options.INPUT,
    "Preparing the data": options.PREPARATION,
    "Problem": [*options.PROBLEM, *MODEL_OPTIONS],
    "In place of --lambda": Choice.options(),
    "Solver": options.SOLVER,
    "Resources": options.RESOURCES,
    "Output": [OUTPUT, *options.REPORTING, options.CONFIG, DRY_RUN],
}


@options.command("fit", [options.DATA], GROUPS)
def fit(values: Values) -> int:
    """Fit a sparse precision matrix to DATA.

    DATA holds samples × variables, in any format that `sparsecov info DATA` can describe; - is standard input.
    Give --lambda; or --fdr 0.05 for the significant edges; or let --edges or --select find a λ.
    Exit code 0 means converged, and 3 that the fit stopped early and wrote a valid matrix.
    """
    Choice.pick(values).require_one_way(values["lambda"])
    model = model_of(values)
    output = values["output"] or options.default_output(values["data"], model.label(_label(values)))
    options.require_one_printout(values)

    with loading():
        from sparsecov.api.fitting import fit_problem, pose
        from sparsecov.results.outputs import check_destination, shows_partial_correlations, write_output
        from sparsecov.results.record import SHRINKAGE, figures_of, is_shrunk

    check_destination(output, options.files_read(values))
    with watched_run(values, split=model.splits) as (runtime, display):
        problem = pose({**values, "output": output}, runtime)
        show_header(problem, runtime, display)
        if values["dry_run"]:
            return dry_run(problem, runtime, display, values["json"])
        result = replace(fit_problem(problem, runtime, values["warm_start"]), output=output)
        display.close()
        write_output(result, output, budget=runtime.budget, warn=lambda text: display.say(f"warning: {text}"))
        _show_lambda(result, display)
        if is_shrunk(result) and shows_partial_correlations(output):
            display.say(f"note: {SHRINKAGE}")
        for label, text in outcome_rows(figures_of(result), result.settings, values["checkpoint"]):
            display.row(label, text)
        display.row("output", "the edge list, on standard output" if output == "-" else output)
    if values["json"]:
        print_json(figures_of(result))
    return exit_code(result.status)


def _label(values: Values) -> str:
    """What the default output is called, between the stem and .h5."""
    if values["fdr"] is not None:
        return f"fdr{values['fdr']:.15g}"
    if values["edges"] is not None:
        return f"edges{values['edges']}"
    return values["select"] or f"lambda{values['lambda']:.15g}"


def _show_lambda(result: "Fit", display: Display) -> None:
    """How λ was found, or why the one that was given leaves no edge."""
    if result.selection is not None:
        display.say("\n".join(curve_lines(result.selection, result.lam)))
        display.row("chosen", lambda_text(result.lam, result.settings))
    elif result.n_variables == 1:
        display.say("note: one variable has no edges; a table needs a column for each variable, so pivot a long one")
    elif "fdr" in result.settings:
        display.row("first fit", f"lambda {result.lam:.6g}")
    elif result.edges == 0 and result.status == Status.CONVERGED and "lambda" in result.settings:
        display.say("note: no |Sij| exceeds its penalty, so there are no edges; try a smaller --lambda, or --edges")


def show_header(problem: "Problem", runtime: "Runtime", display: Display) -> None:
    data, record = problem.data, problem.record
    display.row("data", f"{problem.label}: {shape_text(data.n_samples, data.n_variables, record['covariance'])}")
    for line in data.preparation.summary:
        display.row("prepared", line)
    display.row("scale", scale_text(record))
    display.row("problem", problem_text(record.get("lambda"), record))
    display.row("method", f"{problem.settings.method}, tolerance {problem.settings.tol:g}")
    display.row("budget", budget_text(runtime))


def dry_run(problem: "Problem", runtime: "Runtime", display: Display, as_json: bool) -> int:
    from sparsecov.api.fitting import densest_lambda
    from sparsecov.models.lasso.forecast import forecast
    from sparsecov.problem.covariance import covariance_of

    standardize = problem.settings.standardize or problem.choice.fdr is not None
    covariance = covariance_of(problem.data, runtime, standardize=standardize)
    problem = problem.at(densest_lambda(problem, covariance, runtime))
    expected = forecast(covariance, problem.penalty, problem.settings, runtime)
    pairs, largest, memory = int(expected.pairs), int(expected.largest_component), int(expected.memory_bytes)
    beyond = ", which is over the budget" if memory > runtime.budget.limit else ""
    display.row("dry run", "expected from a sample of S; nothing was solved or written")
    display.row(
        "density", f"{100 * expected.density:.3g}% of pairs exceed lambda {problem.penalty.lam:g}, about {pairs:,}"
    )
    display.row("component", f"the largest has about {count(largest, 'variable')}")
    display.row("engine", expected.method)
    display.row("memory", f"about {format_size(memory)}{beyond}")
    display.row("time", _rough_time(expected.seconds))
    rows, own = problem.model.forecast(covariance, problem.penalty, problem.settings, runtime)
    for label, text in rows:
        display.row(label, text)
    if as_json:
        read = {"lambda": problem.penalty.lam, "n_samples": covariance.n_samples, "n_variables": covariance.n_variables}
        graph = {"density": float(expected.density), "pairs": pairs, "largest_component": largest}
        needs = {"memory_bytes": memory, "expected_seconds": float(f"{expected.seconds:.2g}")}
        print_json({"status": "dry_run", "method": expected.method, **read, **graph, **needs, **own})
    return 0


def _rough_time(seconds: float) -> str:
    for unit, length in ("hour", 3600), ("minute", 60), ("second", 1):
        if seconds >= 2 * length:
            return f"very roughly {float(f'{seconds / length:.1g}'):,.0f} {unit}s for one fit"
    return "a few seconds at most for one fit"
