"""Stopping early: deadlines and requests from outside."""

import math
import time
from enum import StrEnum


class Status(StrEnum):
    """Why a solve ended. Of several, the one that is listed last speaks for the run."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


class Stopped(Exception):
    """Unwinds a computation to the driver, which keeps the last whole iterate."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Control:
    """Long loops call `check` at least once a second."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.time() + time_limit
        self._interrupted = False

    def interrupt(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._interrupted = True

    def check(self) -> None:
        if self._interrupted:
            raise Stopped(Status.INTERRUPTED)
        if time.time() >= self.deadline:
            raise Stopped(Status.TIME_LIMIT)
