"""The figures as text, and the plot of time against p."""

from pathlib import Path

from benchmarks.cases import ALLOWED_RATE, MIB
from benchmarks.measure import Rates
from benchmarks.outcome import Outcome, pass_seconds
from benchmarks.runs import Run

ROW = "  {:<21}{:>10}{:>10}{:>10}{:>10}{:>11}  {}"
HEADER = ROW.format("solver", "seconds", "process", "peak MiB", "kkt", "nonzeros", "").rstrip()


def run_line(run: Run) -> str:
    figures = [
        (run.seconds, ".3f"),
        (run.process_seconds, ".1f"),
        (run.peak_bytes and run.peak_bytes / MIB, ".0f"),
        (run.kkt, ".1e"),
        (run.nonzeros, ","),
    ]
    cells = ["-" if value is None else format(value, form) for value, form in figures]
    notes = [f"median of {run.repeats}"] if run.repeats > 1 else []
    return ROW.format(run.solver, *cells, "; ".join([*notes, *run.notes])).rstrip()


def outcome_line(outcome: Outcome) -> str:
    case = outcome.case
    parts = [f"{outcome.ratio:.1f}× against {outcome.reference}"] if outcome.ratio else []
    targets = [f"{case.ratio:g}×"] if case.ratio else []
    if case.seconds:
        targets.append(f"{case.seconds:g} s")
    if case.allowed:
        targets.append(f"{case.allowed:g} s at {ALLOWED_RATE:g} GFLOP/s")
    if case.memory:
        targets.append(f"{case.memory // MIB} MiB")
    if targets:
        parts.append("target " + " in ".join(targets))
    if outcome.misses:
        parts.append("MISSED: " + ", ".join(outcome.misses))
    elif case.ratio and not outcome.ratio:
        parts.append("no peer to compare with")
    else:
        parts.append("met" if targets else "optimal")
    return "; ".join(parts)


def plot_scaling(outcomes: list[Outcome], rates: Rates, threads: int, path: Path) -> None:
    from matplotlib.figure import Figure

    outcomes = sorted(outcomes, key=lambda outcome: outcome.shape[1])
    curves: dict[str, list[tuple[int, float]]] = {}
    for outcome in outcomes:
        for run in ([outcome.ours] if outcome.ours.optimal else []) + outcome.peers:
            if run.seconds is not None:
                curves.setdefault(run.solver, []).append((outcome.shape[1], run.seconds))

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for solver, points in curves.items():
        axes.loglog(*zip(*points, strict=True), marker="o", label=solver)
    passes = [(outcome.shape[1], pass_seconds(outcome.shape, rates)) for outcome in outcomes]
    axes.loglog(*zip(*passes, strict=True), "--", color="grey", label="float32 BLAS forming half of S (estimated)")
    title = f"Planar problems: n = {outcomes[0].shape[0]}, λ = {outcomes[0].case.lam:g}, {threads} threads"
    axes.set(xlabel="variables, p", ylabel="seconds", title=title)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=150)
