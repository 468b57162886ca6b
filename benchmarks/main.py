"""The benchmark's command line."""

import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks import report
from benchmarks.cases import CASES, FULL, QUICK, SCALING_SIZES, Case, scaling_case
from benchmarks.data import locate, read_labelled, read_samples
from benchmarks.measure import Rates, blas_rates
from benchmarks.outcome import Outcome, assess
from benchmarks.peers import PEERS
from benchmarks.problems import Covariance, Logistic, Problem
from benchmarks.runs import Settings, run_peer, run_sparsecov

FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)
OUTPUT = click.Path(dir_okay=False, writable=True, path_type=Path)
COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)), metavar="[CASE]...")
@click.option("--data", "folders", multiple=True, type=FOLDER, help="A folder of problems; may be repeated.")
@click.option("--quick", is_flag=True, help="Only the problems that take seconds.")
@click.option(
    "--peer",
    "peers",
    multiple=True,
    type=click.Choice([*PEERS, "all", "none"]),
    help="Run this peer on the cases that list it, in place of each case's fastest; may be repeated.",
)
@click.option("--peer-python", default=sys.executable, show_default=False, help="The Python that has the peers.")
@click.option("--threads", type=COUNT, default=min(2, os.cpu_count() or 1), help="For every solver.")
@click.option("--repeats", type=COUNT, default=3, help="Runs of a solve that takes under 10 s; the median counts.")
@click.option("--timeout", type=click.FloatRange(0, min_open=True), default=900, help="Seconds allowed to a peer.")
@click.option("--json", "json_path", type=OUTPUT, help="Write the figures here, after every case.")
@click.option("--scaling", "plot", type=OUTPUT, help="Time planar problems of growing p, and draw this .png or .svg.")
@click.option("--size", "sizes", multiple=True, type=COUNT, help="A p for --scaling; may be repeated.")
def main(
    names: tuple[str, ...],
    folders: tuple[Path, ...],
    quick: bool,
    peers: tuple[str, ...],
    peer_python: str,
    threads: int,
    repeats: int,
    timeout: float,
    json_path: Path | None,
    plot: Path | None,
    sizes: tuple[int, ...],
) -> None:
    """Time sparsecov beside whichever peers are installed, and judge every answer by the same kkt.

    Public data must be in a --data folder, or its cases are skipped. Synthetic problems are taken from there too,
    and otherwise simulated. R peers are found through Rscript, and SQUIC's library through SQUIC_LIB_PATH.

    Exits with 1 if sparsecov gives no optimal answer to some case, or if none ran; a missed target is only reported.
    """
    cases = _choose_cases(names, quick, plot, sizes)
    _check_outputs(json_path, plot)
    if not (python := shutil.which(peer_python)):
        raise click.UsageError(f"--peer-python {peer_python} is not a program")
    settings = Settings(threads, repeats, timeout, os.path.abspath(python))
    rates = blas_rates(threads)
    click.echo(f"{threads} threads; BLAS {rates.float32:.0f} GFLOP/s in float32, {rates.float64:.0f} in float64")

    outcomes, skipped = [], {}
    for case in cases:
        if outcome := _run_case(case, folders, _choose_peers(case, peers), settings, rates):
            outcomes.append(outcome)
        else:
            skipped[case.name] = f"no {case.data.file} in a --data folder"
        if json_path:
            _write_json(json_path, outcomes, skipped, settings, rates)
    _print_summary(outcomes, skipped)
    if plot:
        report.plot_scaling(outcomes, rates, threads, plot)
    sys.exit(0 if outcomes and all(outcome.ours.optimal for outcome in outcomes) else 1)


main.epilog = "Cases: " + ", ".join(CASES)


def _choose_cases(names: Sequence[str], quick: bool, plot: Path | None, sizes: Sequence[int]) -> Sequence[Case]:
    if (plot and names) or (sizes and not plot):
        raise click.UsageError("give either cases, or --scaling with any --size")
    if plot:
        return [scaling_case(p) for p in sizes or (SCALING_SIZES[:3] if quick else SCALING_SIZES)]
    return [CASES[name] for name in names or QUICK] if names or quick else FULL


def _choose_peers(case: Case, asked: Sequence[str]) -> Sequence[str]:
    return [name for name in case.peers + case.others if name in asked or "all" in asked] if asked else case.peers


def _check_outputs(json_path: Path | None, plot: Path | None) -> None:
    """Fail now, not after an hour of runs."""
    for path in (json_path, plot):
        if path and not path.parent.is_dir():
            raise click.UsageError(f"there is no folder {path.parent} to write {path.name} in")
    if plot and plot.suffix not in (".png", ".svg"):
        raise click.UsageError("--scaling draws a .png or an .svg file")
    if plot and not find_spec("matplotlib"):
        raise click.UsageError('--scaling needs matplotlib: pip install ".[plot]"')


def _run_case(
    case: Case, folders: Sequence[Path], peers: Sequence[str], settings: Settings, rates: Rates
) -> Outcome | None:
    """None if the data is absent."""
    with TemporaryDirectory() as scratch:
        try:
            path = locate(case.data, folders, Path(scratch))
        except subprocess.CalledProcessError as error:
            raise click.ClickException(f"cannot simulate {case.name}: {error.stderr.decode().strip()}") from error
        if path is None:
            return None
        problem: Problem = (
            Covariance(read_samples(path), case.lam, case.edges)
            if case.command == "fit"
            else Logistic(*read_labelled(path), case.lam)
        )
        n, p = problem.shape
        source = "simulated" if path.is_relative_to(scratch) else path.name
        click.echo(f"\n{case.name}: {source}, {n:,} × {p:,}, {' '.join(case.arguments)}")
        click.echo(report.HEADER)
        ours = run_sparsecov(case, path, problem, settings)
    click.echo(report.run_line(ours))
    theirs = []
    for name in peers:
        theirs.append(run_peer(name, problem, settings))
        click.echo(report.run_line(theirs[-1]))
    return assess(case, problem.shape, ours, theirs, rates)


def _print_summary(outcomes: list[Outcome], skipped: dict[str, str]) -> None:
    click.echo()
    for outcome in outcomes:
        click.echo(f"{outcome.case.name:<17}{report.outcome_line(outcome)}")
    for name, reason in skipped.items():
        click.echo(f"{name:<17}skipped: {reason}")
    if absent := {run.solver for outcome in outcomes for run in outcome.peers if "absent" in run.notes}:
        click.echo("Absent peers: " + ", ".join(sorted(absent)))


def _write_json(path: Path, outcomes: list[Outcome], skipped: dict[str, str], settings: Settings, rates: Rates) -> None:
    machine = {"platform": platform.platform(), "threads": settings.threads, "blas_gflops": rates._asdict()}
    figures = {"machine": machine, "outcomes": [asdict(outcome) for outcome in outcomes], "skipped": skipped}
    path.write_text(json.dumps(figures, indent=2) + "\n")
