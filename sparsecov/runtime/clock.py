"""Elapsed time, less the time spent loading or compiling kernels."""

import time
from dataclasses import dataclass, field


@dataclass
class _Pauses:
    total: float = 0.0


_pauses = _Pauses()


def discount(seconds: float) -> None:
    """Take `seconds` off every running stopwatch."""
    _pauses.total += seconds


def _now() -> float:
    return time.perf_counter() - _pauses.total


@dataclass(frozen=True)
class Stopwatch:
    started: float = field(default_factory=lambda: _now())

    @classmethod
    def showing(cls, seconds: float) -> "Stopwatch":
        return cls(_now() - seconds)

    def seconds(self) -> float:
        return max(0.0, _now() - self.started)
