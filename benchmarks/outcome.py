"""Setting the runs of a case against its target."""

from dataclasses import dataclass

from benchmarks.cases import ALLOWED_RATE, MIB, RECORDED_RATE, Case
from benchmarks.measure import Rates
from benchmarks.runs import Run


@dataclass(frozen=True)
class Outcome:
    """`ratio` is the time of `reference` over ours. `misses` is empty if every target that can be judged is met."""

    case: Case
    shape: tuple[int, ...]
    ours: Run
    peers: list[Run]
    reference: str | None
    ratio: float | None
    misses: list[str]


def pass_seconds(shape: tuple[int, ...], rates: Rates) -> float:
    """The time that float32 BLAS would take to form half of S."""
    n, p = shape
    return p * p * n / (rates.float32 * 1e9)


def assess(case: Case, shape: tuple[int, ...], ours: Run, peers: list[Run], rates: Rates) -> Outcome:
    if case.against_pass:
        our_seconds, times = ours.process_seconds, {"one float32 BLAS pass, whole process": pass_seconds(shape, rates)}
    else:
        our_seconds, times = ours.seconds, _peer_times(case, peers, rates)
    reference = min(times, key=times.__getitem__, default=None)
    ratio = times[reference] / our_seconds if reference and our_seconds else None

    misses = []
    if not ours.optimal:
        misses.append("no optimal answer")
    if case.ratio and ratio and ratio < case.ratio:
        misses.append(f"under {case.ratio:g}×")
    if case.seconds and ours.process_seconds and ours.process_seconds > case.seconds:
        misses.append(f"over {case.seconds:g} s")
    if case.allowed and ours.seconds and ours.seconds > (limit := case.allowed * ALLOWED_RATE / rates.float64):
        misses.append(f"over {limit:.0f} s at this BLAS rate")
    if case.memory and ours.peak_bytes and ours.peak_bytes > case.memory:
        misses.append(f"over {case.memory // MIB} MiB")
    return Outcome(case, shape, ours, peers, reference, ratio, misses)


def _peer_times(case: Case, peers: list[Run], rates: Rates) -> dict[str, float]:
    """Where the case's own peer gave no time its record stands in, so that a slower peer cannot flatter the ratio."""
    times = {run.solver: run.seconds for run in peers if run.seconds is not None}
    if case.recorded and case.peers[0] not in times:
        label = f"{case.peers[0]}'s recorded {case.recorded:g} s, scaled by the float64 BLAS rate"
        times[label] = case.recorded * RECORDED_RATE / rates.float64
    return times
