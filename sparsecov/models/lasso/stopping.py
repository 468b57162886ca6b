"""Keeping what an engine has earned when it ends without converging."""

import math
import time

from sparsecov.certificate.certify import certify
from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Engine
from sparsecov.linalg import definite, repair
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime import blas
from sparsecov.runtime.control import Status, Stopped

# The most of an engine's time that is given up so that its last iterate can be tested.
_MOST_RESERVED = 0.15


def leaving_time(states: States, task: Task) -> States:
    """The same states, until one more would leave too little of the time limit to test it for definiteness."""
    began = resumed = time.monotonic()
    for state in states:
        iteration = time.monotonic() - resumed
        yield state
        resumed = time.monotonic()
        spare = task.runtime.control.seconds_left() - iteration + repair.PROOF_SECONDS
        reserve = _MOST_RESERVED * (resumed - began)
        if reserve > repair.PROOF_SECONDS and spare < min(reserve, _factorising_seconds(task)):
            task.runtime.control.check()  # A signal speaks for itself.
            raise Stopped(Status.TIME_LIMIT)


def _factorising_seconds(task: Task) -> float:
    """At most, since the factor may be dense."""
    return task.component.size**3 / 6 / blas.rate(task.runtime.threads.workers)


def settled(task: Task, engine: Engine, a: Sparse, *, trusted: bool) -> tuple[Sparse, Certificate]:
    """A definite matrix close to `a`, with its certificate if there is time for one.

    A `trusted` one is changed only if its certificate finds that it is not definite after all.
    """
    runtime = task.runtime.with_grace()

    def judge(trial: Sparse) -> Certificate:
        try:
            runtime.control.check()
            return certify(task.component, trial, task.settings.tol, runtime, dense=engine.dense, planner=task.planner)
        except Stopped:
            return UNKNOWN

    if trusted and (certificate := judge(a)).objective != math.inf:
        return a, certificate
    a = repair.repaired(a, task.planner, task.runtime)
    if (certificate := judge(a)).objective != math.inf:
        return a, certificate
    a = definite.dominant(a)  # It was too close to singular for the certificate.
    return a, judge(a)
