"""The words for what a run read and what it found, which several commands share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sparsecov.cli.display import count, engine_shares, figure
from sparsecov.models.registry import model_of
from sparsecov.results.shortfall import shortfall, unfinished_search
from sparsecov.runtime.control import STOPS, Status
from sparsecov.runtime.memory import format_size

if TYPE_CHECKING:
    from sparsecov.api.checking import CheckVerdict

Rows = list[tuple[str, str]]

PATH_COLUMNS = ("lambda", "edges", "objective", "ebic", "kkt", "seconds", "status")
# The width and the format of each column that a table may have.
_COLUMNS = {"lambda": (11, ".6g"), "edges": (12, ","), "objective": (16, ".10g"), "ebic": (16, ".10g")}
_COLUMNS |= {"kkt": (9, ".1e"), "seconds": (9, ".2f"), "status": (12, "")}
_SCORE = (16, ".7g")

_REMEDIES = {
    Status.MAX_ITER: "raise --max-iter, or go on with --warm-start",
    Status.TIME_LIMIT: "raise --time-limit, or go on with --warm-start",
    Status.INTERRUPTED: "go on with --warm-start",
    Status.STALLED: "try a larger --tol or another --method",
}
# A warm start would not spare a search the fits that it has made.
_SEARCH_REMEDIES = {
    Status.TIME_LIMIT: "raise --time-limit, or run it with a --checkpoint, from which it can resume",
    Status.INTERRUPTED: "run it with a --checkpoint, from which it can resume",
}


def shape_text(n: int | None, p: int, covariance: bool) -> str:
    if not covariance and n is not None:
        return f"{count(n, 'sample')} × {count(p, 'variable')}"
    return f"a covariance of {count(p, 'variable')}" + ("" if n is None else f", from {count(n, 'sample')}")


def scale_text(settings: Mapping[str, Any]) -> str:
    units = "standardised variables" if settings["standardize"] else "the data's own units"
    return units + ("" if settings["transform"] == "none" else f", after {settings['transform']}")


def lambda_text(lam: float | None, settings: Mapping[str, Any]) -> str:
    """`lam` is None while it is still to be found, and for a whole path."""
    value = "lambda" if lam is None else f"lambda {lam:.15g}"
    if "fdr" in settings:
        first = "" if lam is None else f" from a first fit at lambda {lam:.6g}"
        return f"the edges at a false discovery rate of {settings['fdr']:g}{first}"
    if "edges" in settings:
        return f"{value} for {count(settings['edges'], 'edge')}"
    if "select" in settings:
        return f"{value} by --select {settings['select']}"
    return "a path of lambda" if lam is None else value


def problem_text(lam: float | None, settings: Mapping[str, Any]) -> str:
    diagonal = "diagonal penalised" if settings["penalize_diagonal"] else "diagonal free"
    parts = model_of(settings).phrases([lambda_text(lam, settings), diagonal])
    parts += [f"with --{name}" for name in ("penalties", "weights", "zeros", "support") if settings.get(name)]
    parts += [f"with --reweight {settings['reweight']}"] if settings.get("reweight") else []
    parts += ["with --time-series"] if settings.get("time_series") else []
    parts += ["with --refit"] if settings.get("refit") and "fdr" not in settings else []
    return ", ".join(parts)


def certificate_text(kkt: float, tol: float, gap: float) -> str:
    return f"kkt {figure(kkt, '.2e')} (tolerance {tol:g}), duality gap {figure(gap, '.2e')}"


def table_heading(columns: Iterable[str]) -> str:
    return "".join(name.rjust(_COLUMNS.get(name, _SCORE)[0]) for name in columns)


def table_line(figures: Mapping[str, Any], columns: Iterable[str]) -> str:
    def cell(name: str) -> str:
        (width, layout), value = _COLUMNS.get(name, _SCORE), figures[name]
        return f" {value if isinstance(value, str) else figure(value, layout)}".rjust(width)

    return "".join(map(cell, columns))


def curve_lines(curve: Mapping[str, Sequence[Any] | Any], chosen: float) -> list[str]:
    """The table of the values of λ that a search tried."""
    rows = [dict(zip(curve, row, strict=True)) for row in zip(*curve.values(), strict=True)]
    return [
        table_heading(curve),
        *(table_line(row, curve) + "  chosen" * bool(row["lambda"] == chosen) for row in rows),
    ]


def lowest_ebic(fits: Sequence[Mapping[str, Any]]) -> Mapping[str, Any] | None:
    return min((each for each in fits if not math.isnan(each["ebic"])), key=lambda each: each["ebic"], default=None)


def path_rows(figures: Mapping[str, Any], fits: Sequence[Mapping[str, Any]], settings: Mapping[str, Any]) -> Rows:
    """The summary of a path, from its own figures and those of its fits."""
    done = sum(each["status"] == Status.CONVERGED for each in fits)
    best = lowest_ebic(fits)
    ebic = "unknown" if best is None else f"lowest at lambda {best['lambda']:.6g}, with gamma {settings['gamma']:g}"
    return [
        ("status", f"{figures['status']}: {done} of {count(len(settings['lambdas']), 'fit')} converged"),
        ("ebic", "unknown without --n-samples" if settings["covariance"] and "n_samples" not in settings else ebic),
        *_closing_rows(figures, settings),
    ]


def fit_rows(figures: Mapping[str, Any], settings: Mapping[str, Any], engines: Mapping[str, int]) -> Rows:
    """All that is told of a stored fit."""
    return [
        data_row(figures, settings),
        ("problem", problem_text(figures["lambda"], settings)),
        ("method", f"{figures['method']}: {engine_shares(engines) or 'stopped before any variable was solved'}"),
        *outcome_rows(figures, settings),
    ]


def data_row(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> tuple[str, str]:
    n = figures["n_samples"] if isinstance(figures["n_samples"], int) else None
    origin = {"-": "standard input", None: "from Python"}.get(settings.get("data")) or settings["data"]
    return "data", f"{origin}: {shape_text(n, figures['n_variables'], settings['covariance'])}"


def outcome_rows(figures: Mapping[str, Any], settings: Mapping[str, Any], checkpoint: str | None = None) -> Rows:
    """The summary of one fit, from its `--json` figures. `checkpoint` is that of the run, if it has just ended."""
    status, edges, p = figures["status"], figures["edges"], figures["n_variables"]
    ending = f"{status} after {count(figures['iterations'], 'iteration')}"
    if status in _REMEDIES:
        ending += f": {shortfall(status, figures['kkt'], settings)}; {_remedy(status, settings, checkpoint)}"
    return [
        ("status", ending),
        ("edges", f"{edges:,}, a mean degree of {2 * edges / p:.3g}"),
        *(
            [("factors", f"{figures['rank']:,} hidden; the graph is what remains given them")]
            if "rank" in figures
            else []
        ),
        ("objective", figure(figures["objective"], ".10g")),
        ("certificate", certificate_text(figures["kkt"], settings["tol"], figures["gap"])),
        *([("refit", _ridge_text(figures["ridge"]))] if "ridge" in figures else []),
        *_closing_rows(figures, settings),
    ]


def _remedy(status: Status, settings: Mapping[str, Any], checkpoint: str | None) -> str:
    if checkpoint and status in STOPS:
        return f"the same command resumes from {checkpoint}"
    if unfinished_search(status, settings) and model_of(settings).search is None:
        return _SEARCH_REMEDIES[status]
    return _REMEDIES[status]


def _ridge_text(ridge: float) -> str:
    return f"with each variance {ridge:.0%} larger, since these edges have no unpenalised fit"


def _closing_rows(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> Rows:
    return [
        ("precision", f"on the scale of {scale_text(settings)}"),
        ("cost", f"{figures['seconds']:.2f} s, peak memory {format_size(figures['peak_memory_bytes'])}"),
    ]


def verdict_rows(verdict: "CheckVerdict", scope: str) -> Rows:
    """What `check` found. `scope` says among which matrices the stored one is judged."""
    certificate, recovery, rows = verdict.certificate, verdict.recovery, []
    if verdict.fault is None:
        rows.append(("objective", figure(certificate.objective, ".10g")))
        rows.append(("certificate", certificate_text(certificate.kkt, verdict.tol, certificate.gap)))
    if recovery is not None:
        true, false = figure(recovery.true_positive_rate, ".4g"), figure(recovery.false_positive_rate, ".4g")
        rows.append(("true edges", f"{recovery.found:,} of {recovery.true_edges:,} found, true positive rate {true}"))
        rows.append(("false edges", f"{count(recovery.false_edges, 'edge')}, false positive rate {false}"))
    reason = verdict.fault or "kkt is above the tolerance"
    rows.append(("verdict", f"optimal{scope}" if verdict.optimal else f"not optimal: {reason}"))
    return rows


def verdict_figures(verdict: "CheckVerdict") -> dict[str, Any]:
    figures = {name: float(getattr(verdict.certificate, name)) for name in ("objective", "kkt", "gap")}
    rates = ("true_positive_rate", "false_positive_rate")
    return {**figures, "tol": verdict.tol, **{name: getattr(verdict.recovery, name, None) for name in rates}}
