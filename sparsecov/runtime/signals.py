"""SIGTERM, SIGUSR1 and Ctrl-C, for the command line. The library leaves a program's handlers alone."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sparsecov.runtime.control import Control

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
# A run that has not ended this long after a signal is given up at the next Ctrl-C.
_PATIENCE_SECONDS = 5.0
_controls: list[Control] = []


@contextmanager
def handled(*, then_exit: bool = False) -> Iterator[None]:
    """Inside, a signal stops a run that has read its input, and raises KeyboardInterrupt otherwise.

    With `then_exit` signals are ignored afterwards, so that a late one cannot change the exit code.
    """
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, _handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if then_exit else handler)
        _controls.clear()


def direct_to(control: Control) -> None:
    """Name the run that signals are for, until `handled` ends."""
    _controls[:] = [control]


def _handle(number: int, _: FrameType | None) -> None:
    if not _controls or not _controls[0].has_input:
        raise KeyboardInterrupt
    if number == signal.SIGINT and _controls[0].since_interrupt() > _PATIENCE_SECONDS:
        raise KeyboardInterrupt
    _controls[0].interrupt()
