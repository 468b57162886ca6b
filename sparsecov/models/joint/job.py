"""Solving one coupled component, or a bundle of small ones, to definite matrices with their certificate."""

import math
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.engines.driver import State, drive
from sparsecov.linalg import definite, sparse
from sparsecov.models.joint.certificate import certify_part
from sparsecov.models.joint.engine import joint_glasso
from sparsecov.models.joint.problem import JointPart, JointProblem, Matrices
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.journal import Record

# The shares of the entries off the diagonal that are tried, until an unfinished iterate is definite.
_SHARES = 0.99, 0.9, 0.6


class PartAnswer(NamedTuple):
    """The `matrices` are those of the rescaled part on `variables`."""

    variables: np.ndarray
    matrices: Matrices
    status: Status
    certificate: Certificate
    history: list[Iteration]

    def meets(self, tol: float) -> bool:
        return self.status == Status.CONVERGED and self.certificate.kkt <= tol

    def record(self) -> Record:
        stacked = sparse.from_scipy(sp.block_diag(self.matrices, format="csr"))
        figures = {"status": self.status.value, "certificate": astuple(self.certificate), "history": self.history}
        return {"variables": self.variables, **stacked._asdict(), **figures}


def recalled(record: Record | None, variables: np.ndarray) -> PartAnswer | None:
    """The answer in a checkpoint's record, if it is of these variables."""
    if record is None or not np.array_equal(np.sort(record["variables"]), np.sort(variables)):
        return None
    stacked, p = sparse.Sparse(*(record[name] for name in sparse.Sparse._fields)).to_scipy(), len(variables)
    matrices = [stacked[first : first + p, first : first + p] for first in range(0, stacked.shape[0], p)]
    history = [Iteration(*row) for row in record["history"]]
    status, certificate = Status(record["status"]), Certificate(*record["certificate"])
    return PartAnswer(record["variables"], matrices, status, certificate, history)


@dataclass(frozen=True)
class JointSolve:
    """What all parts share. `start` is a warm start on the original scale. `title` names the solve in the journal."""

    problem: JointProblem
    start: Matrices | None
    settings: Settings
    runtime: Runtime
    clock: Stopwatch
    title: str


class PartOrder(NamedTuple):
    """A part's number and variables, and how far an earlier run got with it."""

    number: int
    variables: np.ndarray
    earlier: PartAnswer | None


class _Proof(NamedTuple):
    """`kkt` is the certificate's, or infinite while it is not known that a minimiser exists."""

    kkt: float
    certificate: Certificate


def solve_part(solve: JointSolve, order: PartOrder) -> PartAnswer:
    (number, variables, earlier), settings, runtime = order, solve.settings, solve.runtime
    # Shuffled, the columns that threads update at the same time are unlikely to be neighbours.
    variables = np.random.default_rng(settings.seed).permutation(variables) if earlier is None else earlier.variables
    part, past = solve.problem.part(variables), [] if earlier is None else earlier.history
    start = earlier.matrices if earlier is not None else solve.start and solve.problem.cut(solve.start, variables)
    bounded = part.semidefinite and (part.least_weight > 0 or solve.problem.weights.diagonal[variables].min() > 0)

    def judge(matrices: Matrices) -> _Proof:
        certificate = certify_part(part, matrices, settings.tol, runtime)
        return _Proof(certificate.kkt if bounded or math.isfinite(certificate.gap) else math.inf, certificate)

    def keep(state: State[Matrices], history: list[Iteration]) -> None:
        runtime.journal.keep(
            f"{solve.title}/{number}",
            lambda: PartAnswer(variables, state.point(), Status.INTERRUPTED, UNKNOWN, history).record(),
        )

    states = joint_glasso(part, start, settings.tol, runtime)
    outcome = drive(states, judge, settings, runtime, solve.clock, number, past, keep)
    del states  # Frees the dense matrices.
    if outcome.status in STOPS:
        runtime.journal.save()
    matrices, history = outcome.point or start or part.diagonal_answer(), outcome.history
    if outcome.verdict is not None and math.isfinite(outcome.verdict.certificate.objective):
        certificate = outcome.verdict.certificate
    else:
        matrices, certificate = _made_definite(part, matrices, settings.tol, runtime)
    if history and math.isfinite(certificate.kkt):
        history[-1] = history[-1]._replace(objective=certificate.objective, kkt=certificate.kkt)
    return PartAnswer(variables, matrices, outcome.status, certificate, history)


def _made_definite(part: JointPart, matrices: Matrices, tol: float, runtime: Runtime) -> tuple[Matrices, Certificate]:
    """As much of the matrices as is definite, with a certificate if there is time for one."""
    runtime, own = replace(runtime, control=runtime.control.grace()), [*map(sparse.from_scipy, matrices)]
    try:
        for share in 1.0, *_SHARES:
            runtime.control.check()
            trial = [definite.damped(a, share).to_scipy() for a in own]
            if math.isfinite((certificate := certify_part(part, trial, tol, runtime)).objective):
                return trial, certificate
    except Stopped:
        pass
    return [definite.dominant(a).to_scipy() for a in own], UNKNOWN
