"""Starting a command again, in a fresh process, when only the compiler has kept it from fitting its budget.

The compiler never gives its memory back, but its kernels are cached, so the next process does without it.
"""

import os
import sys
import time

# Holds the restarts so far, and when the first process began.
_VARIABLE = "SPARSECOV_RESTARTED"
# Each process gets further and may meet more kernels. Without a cache that can be written, none would.
_MOST_RESTARTS = 3
_began = time.time()
_pipes: list[str] = []


def note_input(path: str) -> None:
    """A command that reads from a pipe, or from standard input as "-", cannot start again."""
    if path == "-" or not (os.path.isfile(path) or os.path.isdir(path)):
        _pipes.append(path)


def earlier_seconds() -> float:
    """The time that the processes before this one took, which counts towards the time limit."""
    return _began - _history()[1]


def is_possible() -> bool:
    return not _pipes and _history()[0] < _MOST_RESTARTS


def start_again() -> None:
    """Replace this process. It does not return."""
    restarts, began = _history()
    os.environ[_VARIABLE] = f"{restarts + 1} {began}"
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def _history() -> tuple[int, float]:
    restarts, _, began = os.environ.get(_VARIABLE, f"0 {_began}").partition(" ")
    return int(restarts), float(began)
