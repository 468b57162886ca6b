"""Turning a run's events into text on standard error: bars on a terminal, plain lines in a log."""

import math
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from sparsecov.cli.options import Values
from sparsecov.problem.settings import Resources
from sparsecov.runtime import signals
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Event, Iteration, Notice, Plan, Progress
from sparsecov.runtime.memory import format_size

if TYPE_CHECKING:
    from sparsecov.runtime.context import Runtime

EXIT_NOT_OPTIMAL = 3
# The least time between two lines of a log, in seconds.
_PROGRESS_INTERVAL = 10.0
_ITERATION_INTERVAL = 1.0
_BAR = "{desc:<11} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_COUNTER = "{desc:<11} {elapsed}{postfix}"


class Display:
    """The observer of a command's run.

    `counted` is what the last figure of an `Iteration` counts, and `split` whether the solver works on components.
    """

    def __init__(
        self, *, quiet: bool = False, verbose: bool = False, counted: str = "edges", split: bool = True
    ) -> None:
        self._quiet, self._verbose, self._counted, self._split = quiet, verbose, counted, split
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._lock = threading.RLock()
        self._bar: Any = None
        self._last_line = time.monotonic()
        self._last_iteration = -math.inf

    def __call__(self, event: Event) -> None:
        if self._quiet:
            return
        with self._lock:
            match event:
                case Notice(text, warning):
                    self.say(f"{'warning' if warning else 'note'}: {text}")
                case Plan(components, largest, engines):
                    self.row("components", f"{components:,}; the largest has {count(largest, 'variable')}")
                    self.row("engines", engine_shares(engines))
                case Progress():
                    self._progress(event)
                case Iteration():
                    self._iteration(event)

    def say(self, text: str) -> None:
        if not self._quiet:
            with self._lock:
                self.close()
                print_message(text)
                self._last_line = time.monotonic()

    def row(self, label: str, text: str) -> None:
        self.say(row(label, text))

    def close(self) -> None:
        """Take the bar off the terminal."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _progress(self, event: Progress) -> None:
        if self._terminal:
            bar = self._bar_of(event.phase, _BAR, event.total)
            bar.total = event.total
            bar.update(event.done - bar.n)
        elif time.monotonic() - self._last_line >= _PROGRESS_INTERVAL:
            self.row(event.phase, f"{event.done / max(1, event.total):.0%}")

    def _iteration(self, event: Iteration) -> None:
        objective = "" if math.isnan(event.objective) else f", objective {event.objective:.10g}"
        component = f"component {event.component}, " if self._split else ""
        text = (
            f"{component}iteration {event.iteration}: kkt {figure(event.kkt, '.1e')}, "
            f"{event.edges:,} {self._counted}{objective}"
        )
        if self._terminal and not self._verbose:
            bar = self._bar_of("solving", _COUNTER, None)
            bar.set_postfix_str(text, refresh=False)
            bar.update()
        elif self._verbose or time.monotonic() - self._last_iteration >= _ITERATION_INTERVAL:
            self._last_iteration = time.monotonic()
            self.row("solving", f"{text}, {event.seconds:.2f} s")

    def _bar_of(self, phase: str, layout: str, total: int | None) -> Any:
        from tqdm import tqdm

        if self._bar is None or (self._bar.desc, self._bar.bar_format) != (phase, layout):
            self.close()
            tqdm.set_lock(self._lock)  # Its own lock is a semaphore of the system's, which a cluster may not allow.
            columns, lines = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that gives its size as 0.
            size: dict[str, Any] = {"ncols": columns - 1, "nrows": lines}
            self._bar = tqdm(desc=phase, total=total, bar_format=layout, leave=False, miniters=0, **size)
        return self._bar


@contextmanager
def watched_run(values: Values, *, counted: str = "edges", split: bool = True) -> Iterator[tuple["Runtime", Display]]:
    """A run with the resources and the verbosity that a command was given."""
    from sparsecov.runtime.launch import start

    resources = Resources.pick(values)
    quiet, verbose = values.get("quiet", False), values.get("verbose", False)
    display = Display(quiet=quiet, verbose=verbose, counted=counted, split=split)
    with closing(display), start(**vars(resources), observer=display) as runtime:
        signals.direct_to(runtime.control)
        yield runtime, display


def print_message(text: str) -> None:
    """One line on standard error. A log that cannot be written does not end the run."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)


def print_json(figures: Mapping[str, Any]) -> None:
    """One line on standard output, with null for a figure that is unknown."""
    import json

    print(json.dumps(_known(figures)))


def _known(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _known(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(_known, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def exit_code(status: str) -> int:
    return 0 if status == Status.CONVERGED else EXIT_NOT_OPTIMAL


def printable(text: str) -> str:
    """Control characters, which a name from a file may hold, are spelled out so that a terminal does not obey them."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def row(label: str, text: str) -> str:
    return f"{label:<11} {text}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def figure(value: float, layout: str) -> str:
    return "unknown" if math.isnan(value) else format(value, layout)


def engine_shares(engines: Mapping[str, int]) -> str:
    return ", ".join(f"{name} for {count(size, 'variable')}" for name, size in engines.items())


def budget_text(runtime: "Runtime") -> str:
    return f"{format_size(runtime.budget.limit)} of memory, {count(runtime.threads.workers, 'thread')}"
