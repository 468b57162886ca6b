"""`sparsecov check`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparsecov.cli import options
from sparsecov.cli.display import EXIT_NOT_OPTIMAL, Display, count, figure, print_json, watched_run
from sparsecov.cli.kinds import KINDS
from sparsecov.cli.options import Values
from sparsecov.cli.summary import certificate_text, problem_text
from sparsecov.problem.settings import PICK, Reading, Resources, Settings
from sparsecov.runtime.control import STOPS

if TYPE_CHECKING:
    from sparsecov.api.checking import Verdict

# Without a default of their own, these are as in the fit unless they are given.
CHANGES = [replace(each, default=None) for each in (*Reading.options("dataset", "transpose"), *Settings.options("tol"))]
GROUPS = {
    "Result": [PICK],
    "As in the fit, unless given": CHANGES,
    "Resources": Resources.options("memory", "threads"),
    "Output": options.REPORTING,
}


@options.command("check", [options.RESULT, options.DATA], GROUPS)
def check(values: Values) -> int:
    """Recompute the certificate of RESULT from DATA.

    The exit code is 3 if the stored answer is not optimal. If DATA is from `simulate`, the edges are also compared
    with the true ones. Every fit of a path is checked, unless --lambda picks one.
    """
    from sparsecov.api.checking import check_fits
    from sparsecov.results.fit_file import read_fit
    from sparsecov.results.path_file import read_fits
    from sparsecov.results.result import opening_result

    result, lam, rows = values["result"], values["lambda"], []
    with opening_result(result, *(() if lam is None else ("fit", "path"))) as file:
        kind = file.attrs["kind"]
    changes = {each.name: values[each.name] for each in CHANGES if values[each.name] is not None}
    if kind in KINDS:
        return KINDS[kind].check(values, changes)
    with watched_run(values) as (runtime, display):
        fits = read_fits(result, runtime.budget) if lam is None else [read_fit(result, runtime.budget, lam)]
        for stored, verdict in check_fits(fits, values["data"], changes, runtime):
            display.row("problem", problem_text(stored.lam, stored.settings))
            _show(verdict, display, " on its own graph" * (stored._refit_support is not None))
            if verdict.optimal and stored.status in STOPS:
                display.say(f"note: the run stopped early ({stored.status}), so any path, search or refit is not done")
            rows.append({"optimal": verdict.optimal, "lambda": stored.lam, "edges": stored.edges, **_figures(verdict)})
    worst = max(rows, key=lambda row: (not row["optimal"], row["kkt"]))
    if values["json"]:
        print_json({**worst, "fits": rows} if kind == "path" and lam is None else worst)
    return 0 if worst["optimal"] else EXIT_NOT_OPTIMAL


def _show(verdict: "Verdict", display: Display, scope: str) -> None:
    certificate, recovery = verdict.certificate, verdict.recovery
    if verdict.fault is None:
        display.row("objective", figure(certificate.objective, ".10g"))
        display.row("certificate", certificate_text(certificate.kkt, verdict.tol, certificate.gap))
    if recovery is not None:
        true, false = figure(recovery.true_positive_rate, ".4g"), figure(recovery.false_positive_rate, ".4g")
        display.row("true edges", f"{recovery.found:,} of {recovery.true_edges:,} found, true positive rate {true}")
        display.row("false edges", f"{count(recovery.false_edges, 'edge')}, false positive rate {false}")
    reason = verdict.fault or "kkt is above the tolerance"
    display.row("verdict", f"optimal{scope}" if verdict.optimal else f"not optimal: {reason}")


def _figures(verdict: "Verdict") -> dict[str, Any]:
    figures = {name: float(getattr(verdict.certificate, name)) for name in ("objective", "kkt", "gap")}
    rates = ("true_positive_rate", "false_positive_rate")
    return {**figures, "tol": verdict.tol, **{name: getattr(verdict.recovery, name, None) for name in rates}}
