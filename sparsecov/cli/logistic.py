"""`sparsecov logistic`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparsecov.cli import options
from sparsecov.cli.display import EXIT_NOT_OPTIMAL, budget_text, count, exit_code, print_json, watched_run
from sparsecov.cli.loading import loading
from sparsecov.cli.options import Values
from sparsecov.cli.summary import Rows
from sparsecov.models.logistic.settings import LABELS, LAMBDA, LogisticSettings
from sparsecov.problem.settings import Reading, Resources
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.memory import format_size

INPUT = [*Reading.options("dataset", "transpose", "feature_type"), LABELS]
OUTPUT = options.output_option("The model, an HDF5 file; by default <stem>.logistic.h5.")
GROUPS = {
    "Input": INPUT,
    "Problem": [LAMBDA, *LogisticSettings.options("intercept")],
    "Solver": LogisticSettings.options("method", "multilevel", "tol", "max_iter", "seed"),
    "Resources": Resources.options("memory", "threads", "time_limit"),
    "Output": [OUTPUT, *options.REPORTING, options.CONFIG],
}
_REMEDIES = {
    Status.MAX_ITER: "raise --max-iter",
    Status.TIME_LIMIT: "raise --time-limit",
    Status.INTERRUPTED: "run it again",
    Status.STALLED: "try a larger --tol, or features of a more even scale",
}


@options.command("logistic", [options.DATA], GROUPS, needs=["lambda"])
def logistic(values: Values) -> int:
    """Fit an ℓ1-regularised logistic regression to DATA.

    DATA is LIBSVM text, or samples × features in any format of `fit` with labels of two classes; - is standard
    input. Exit code 0 means converged, and 3 that the fit stopped early and wrote a valid model.
    """
    output = values["output"] or options.default_output(values["data"], "logistic")

    with loading():
        from sparsecov.api.classifying import fit_logistic, read_whole
        from sparsecov.readers.names import as_names
        from sparsecov.readers.streams import label_of
        from sparsecov.results.logistic_file import write_logistic
        from sparsecov.results.outputs import check_destination, is_export

    if is_export(output):
        raise SettingError(f"a model is an HDF5 file, so it cannot go to {Path(output).name}; use a name ending in .h5")
    check_destination(output, options.files_read(values))
    with watched_run(values, counted="nonzeros", split=False) as (runtime, display):
        examples, first_index = read_whole(values, runtime)
        (n, p), positive = examples.features.shape, int((examples.signs > 0).sum())
        numbering = "" if first_index is None else f", numbered from {first_index}"
        display.row("data", f"{label_of(values['data'])}: {_shape_text(n, p)}{numbering}")
        first, second = as_names(examples.classes.tolist())
        display.row("classes", f"{n - positive:,} of {first!r} and {positive:,} of {second!r}, the positive class")
        for label, text in _problem_rows(values):
            display.row(label, text)
        display.row("budget", budget_text(runtime))
        result = fit_logistic(examples, first_index, {**values, "output": output}, runtime)
        display.close()
        write_logistic(result, output)
        for label, text in [*_outcome_rows(result.figures, values), ("output", output)]:
            display.row(label, text)
    if values["json"]:
        print_json(result.figures)
    return exit_code(result.figures["status"])


def check_model(values: Values, changes: Mapping[str, Any]) -> int:
    """`check`, for a model. `changes` are the settings that are not to be as in the fit."""
    from sparsecov.api.classifying import check_logistic
    from sparsecov.results.logistic_file import read_logistic

    with watched_run(values) as (runtime, display):
        stored = read_logistic(values["result"], runtime.budget)
        settings = {**stored.settings, **changes, "data": values["data"]}
        kkt, objective = check_logistic(stored, settings, runtime)
        optimal = kkt <= settings["tol"]
        for label, text in [_problem_rows(settings)[0], *_certificate_rows(objective, kkt, settings["tol"])]:
            display.row(label, text)
        display.row("verdict", "optimal" if optimal else "not optimal: kkt is above the tolerance")
    if values["json"]:
        posed = {"lambda": settings["lambda"], "nonzeros": int((stored.model.weights != 0).sum())}
        print_json({"optimal": optimal, **posed, "objective": objective, "kkt": kkt, "tol": settings["tol"]})
    return 0 if optimal else EXIT_NOT_OPTIMAL


def stored_rows(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> Rows:
    """The summary of a stored model."""
    origin = "standard input" if settings["data"] == "-" else settings["data"]
    data = f"{origin}: {_shape_text(figures['n_samples'], figures['n_variables'])}"
    return [("data", data), *_problem_rows(settings), *_outcome_rows(figures, settings)]


def _certificate_rows(objective: float, kkt: float, tol: float) -> Rows:
    return [("objective", f"{objective:.10g}"), ("certificate", f"kkt {kkt:.2e} (tolerance {tol:g})")]


def _shape_text(n: int, p: int) -> str:
    return f"{count(n, 'sample')} × {count(p, 'feature')}"


def _problem_rows(settings: Mapping[str, Any]) -> Rows:
    return [
        ("problem", f"lambda {settings['lambda']:.15g}, {'with an' if settings['intercept'] else 'no'} intercept"),
        ("method", f"{settings['method']}{', multilevel' * settings['multilevel']}, tolerance {settings['tol']:g}"),
    ]


def _outcome_rows(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> Rows:
    ending = f"{figures['status']} after {count(figures['iterations'], 'iteration')}"
    if figures["status"] in _REMEDIES:
        ending += f": the model is valid but not optimal; {_REMEDIES[figures['status']]}"
    return [
        ("status", ending),
        ("nonzeros", f"{figures['nonzeros']:,} of {count(figures['n_variables'], 'weight')}"),
        *_certificate_rows(figures["objective"], figures["kkt"], settings["tol"]),
        ("cost", f"{figures['seconds']:.2f} s, peak memory {format_size(figures['peak_memory_bytes'])}"),
    ]
