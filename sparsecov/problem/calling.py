"""The run of a Python caller."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from sparsecov.problem.settings import Resources
from sparsecov.problem.spelling import as_keywords, errors_in_keywords
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Event, Notice
from sparsecov.runtime.launch import start

# What a caller knows λ as, by the first of these that is among the values of its run.
_PENALTY_NAMES = {"lambda": "lam", "alpha": "alpha", "alphas": "alphas", "lambdas": "lambdas"}


@contextmanager
def library_run(values: Mapping[str, Any]) -> Iterator[Runtime]:
    """A run that prints nothing, and whose warnings go through the `warnings` module. Messages name keywords."""
    penalty = next((_PENALTY_NAMES[name] for name in _PENALTY_NAMES if name in values), "lam")
    observer = partial(_pass_on_warnings, penalty)
    with errors_in_keywords(penalty), start(**vars(Resources.pick(values)), observer=observer) as runtime:
        yield runtime


def warn(text: str) -> None:
    """A `UserWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("sparsecov.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def _pass_on_warnings(penalty: str, event: Event) -> None:
    if isinstance(event, Notice) and event.warning:
        warn(as_keywords(event.text, penalty))
