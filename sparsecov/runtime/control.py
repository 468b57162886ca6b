"""Stopping early: deadlines and requests from outside."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum

from sparsecov.runtime.errors import SparsecovError

# After a stop, this long is left for certifying the iterate that will be written.
GRACE_SECONDS = 1.5
# Until the input is read there is no answer to write, so the deadline waits this long for it.
READING_GRACE_SECONDS = 3.0


class Status(StrEnum):
    """Why a solve ended. Of several, the one that is listed last speaks for the run."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


# The ends that come from outside.
STOPS = (Status.TIME_LIMIT, Status.INTERRUPTED)


class Stopped(Exception):
    """Unwinds a computation to the driver, which keeps the last whole iterate."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Control:
    """Long loops call `check` at least once a second."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.time() + time_limit
        self.has_input = False
        self._interrupted_at = math.inf
        self._delay = 0.0
        self._origin = self

    def interrupt(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._interrupted_at = min(self._interrupted_at, time.time())

    def since_interrupt(self) -> float:
        """Seconds since the first interrupt; negative if there was none."""
        return time.time() - self._interrupted_at

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around the reading of the input, which is given up with an error soon after the deadline."""
        deadline = self.deadline
        self.deadline += READING_GRACE_SECONDS
        try:
            yield
        except Stopped as stop:
            if stop.status != Status.TIME_LIMIT:
                raise
            text = "the time limit passed while the input was read, so there is no result"
            raise SparsecovError(f"{text}; raise --time-limit, or the limit of the job") from None
        finally:
            self.deadline = deadline
        self.has_input = True

    def grace(self, seconds: float = GRACE_SECONDS) -> "Control":
        """A control that stops this long after this one."""
        later = Control()
        later._origin, later._delay = self, seconds
        return later

    def seconds_left(self) -> float:
        """Until `check` raises, as far as is known now."""
        return min(self._origin._interrupted_at, self._origin.deadline) + self._delay - time.time()

    def check(self) -> None:
        now = time.time() - self._delay
        if now >= self._origin._interrupted_at:
            raise Stopped(Status.INTERRUPTED)
        if now >= self._origin.deadline:
            raise Stopped(Status.TIME_LIMIT)
