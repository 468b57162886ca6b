"""`sparsecov check`."""

from dataclasses import replace

from sparsecov.cli import options
from sparsecov.cli.display import EXIT_NOT_OPTIMAL, print_json, watched_run
from sparsecov.cli.kinds import KINDS
from sparsecov.cli.loading import loading
from sparsecov.cli.options import Values
from sparsecov.cli.summary import problem_text, verdict_figures, verdict_rows
from sparsecov.problem.options import FILES
from sparsecov.problem.settings import PICK, Reading, Resources, Settings
from sparsecov.runtime.control import STOPS
from sparsecov.runtime.errors import SettingError

# Without a default of their own, these are as in the fit unless they are given.
CHANGES = [replace(each, default=None) for each in (*Reading.options("dataset", "transpose"), *Settings.options("tol"))]
GROUPS = {
    "Result": [PICK],
    "As in the fit, unless given": CHANGES,
    "Resources": Resources.options("memory", "threads"),
    "Output": options.REPORTING,
}


@options.command("check", [options.RESULT, replace(options.DATA, kind=FILES)], GROUPS)
def check(values: Values) -> int:
    """Recompute the certificate of RESULT from DATA.

    The exit code is 3 if the stored answer is not optimal. If DATA is from `simulate`, the edges are also compared
    with the true ones. Every fit of a path is checked, unless --lambda picks one. Give a result of `joint`
    all its inputs, in order.
    """
    with loading():
        from sparsecov.api.checking import check_fits
        from sparsecov.results.fit_file import read_fit
        from sparsecov.results.path_file import read_fits
        from sparsecov.results.result import opening_result

    result, lam, rows = values["result"], values["lambda"], []
    with opening_result(result, *(() if lam is None else ("fit", "path"))) as file:
        kind = file.attrs["kind"]
    changes = {each.name: values[each.name] for each in CHANGES if values[each.name] is not None}
    if kind not in KINDS or not KINDS[kind].has_groups:
        if len(values["data"]) > 1:
            raise SettingError(f"a result of `{kind}` is checked against one DATA, not {len(values['data'])}")
        values = {**values, "data": values["data"][0]}
    if kind in KINDS:
        return KINDS[kind].check(values, changes)
    with watched_run(values) as (runtime, display):
        fits = read_fits(result, runtime.budget) if lam is None else [read_fit(result, runtime.budget, lam)]
        for stored, verdict in check_fits(fits, values["data"], changes, runtime):
            display.row("problem", problem_text(stored.lam, stored.settings))
            for label, text in verdict_rows(verdict, " on its own graph" * (stored._refit_support is not None)):
                display.row(label, text)
            if verdict.optimal and stored.status in STOPS:
                display.say(f"note: the run stopped early ({stored.status}), so any path, search or refit is not done")
            rows.append(
                {"optimal": verdict.optimal, "lambda": stored.lam, "edges": stored.edges, **verdict_figures(verdict)}
            )
    worst = max(rows, key=lambda row: (not row["optimal"], row["kkt"]))
    if values["json"]:
        print_json({**worst, "fits": rows} if kind == "path" and lam is None else worst)
    return 0 if worst["optimal"] else EXIT_NOT_OPTIMAL
