"""The words for what a run read and what it found, which several commands share."""

from collections.abc import Mapping
from typing import Any

from sparsecov.cli.display import count, figure
from sparsecov.runtime.control import Status
from sparsecov.runtime.memory import format_size

Rows = list[tuple[str, str]]

_REMEDIES = {
    Status.MAX_ITER: "raise --max-iter, or go on with --warm-start",
    Status.TIME_LIMIT: "raise --time-limit, or go on with --warm-start",
    Status.INTERRUPTED: "go on with --warm-start",
    Status.STALLED: "try a larger --tol or another --method",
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
    if "edges" in settings:
        return f"{value} for {count(settings['edges'], 'edge')}"
    if "select" in settings:
        return f"{value} by --select {settings['select']}"
    return "a path of lambda" if lam is None else value


def problem_text(lam: float | None, settings: Mapping[str, Any]) -> str:
    parts = [lambda_text(lam, settings), "diagonal penalised" if settings["penalize_diagonal"] else "diagonal free"]
    parts += [f"with --{name}" for name in ("penalties", "zeros", "support", "refit") if settings.get(name)]
    return ", ".join(parts)


def certificate_text(kkt: float, tol: float, gap: float) -> str:
    return f"kkt {figure(kkt, '.2e')} (tolerance {tol:g}), duality gap {figure(gap, '.2e')}"


def outcome_rows(figures: Mapping[str, Any], settings: Mapping[str, Any]) -> Rows:
    """The summary of one fit, from its `--json` figures."""
    status, edges, p = figures["status"], figures["edges"], figures["n_variables"]
    ending = f"{status} after {count(figures['iterations'], 'iteration')}"
    if status in _REMEDIES:
        ending += f": the matrix is valid but not optimal; {_REMEDIES[status]}"
    return [
        ("status", ending),
        ("edges", f"{edges:,}, a mean degree of {2 * edges / p:.3g}"),
        ("objective", figure(figures["objective"], ".10g")),
        ("certificate", certificate_text(figures["kkt"], settings["tol"], figures["gap"])),
        ("precision", f"on the scale of {scale_text(settings)}"),
        ("cost", f"{figures['seconds']:.2f} s, peak memory {format_size(figures['peak_memory_bytes'])}"),
    ]
