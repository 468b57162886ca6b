"""The jobs of one solve, and their records in the run's journal."""

import hashlib
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.journal import Journal, Record

# The engine of a job that a stop came before.
NO_ENGINE = ""


@dataclass(frozen=True)
class Job:
    """One component, or a bundle of small ones, and how far it has got.

    `a` is its last iterate, rescaled and in the order of `variables`. The objectives are on the original scale.
    `waiting` has the engines that may follow `method`, in order, with the multiplications that each should take.
    """

    number: int
    variables: np.ndarray
    method: str = NO_ENGINE
    waiting: dict[str, float] = field(default_factory=dict)
    a: Sparse | None = None
    status: Status = Status.INTERRUPTED
    certificate: Certificate = UNKNOWN
    history: list[Iteration] = field(default_factory=list)

    @property
    def matrix(self) -> Sparse:
        """`a`, or the answer without edges if there is no iterate yet."""
        return self.a or sparse.identity(len(self.variables))

    def meets(self, tol: float) -> bool:
        return self.status == Status.CONVERGED and self.certificate.kkt <= tol

    def given_to(self, engines: dict[str, float], variables: np.ndarray) -> "Job":
        """The same job for the first of these engines, with its variables in this order."""
        method, *others = engines
        job = replace(self, variables=variables, method=method, waiting={name: engines[name] for name in others})
        if self.a is None:
            return job
        own = np.argsort(self.variables)
        positions = own[np.searchsorted(self.variables[own], variables)]
        return replace(job, a=self.a.submatrix(positions))


def title_of(weights: Weights) -> str:
    """What tells one solve from the others of a run: its λ, and any pairs with weights of their own.

    The last digits of a λ that was computed may differ on the next processor, so they are left out.
    """
    pattern = np.concatenate([weights.exceptions.indptr, weights.exceptions.indices]).astype("<i4")
    digest = hashlib.sha256(pattern.data)
    if weights.exceptions.nnz:  # Under a support, λ shows only in these.
        mantissa, exponent = np.frexp(np.r_[weights.exceptions.data, weights.diagonal])
        digest.update(np.ldexp(mantissa.round(12), exponent).astype("<f8").data)
    return f"fit/{weights.default:.12g}/{digest.hexdigest()[:16]}"


def recall(journal: Journal, title: str, number: int, variables: np.ndarray) -> Job:
    """The job on `variables`, as far as an earlier run got with it."""
    record = journal.recall(f"{title}/{number}")
    if record is None or not np.array_equal(np.sort(record["variables"]), np.sort(variables)):
        return Job(number, variables)
    return Job(
        number,
        record["variables"],
        record["method"],
        a=Sparse(record["indptr"], record["indices"], record["data"]),
        status=Status(record["status"]),
        certificate=Certificate(*record["certificate"]),
        history=[Iteration(*row) for row in record["history"]],
    )


def keep(journal: Journal, title: str, job: Job, point: Callable[[], Sparse] | None = None) -> None:
    """Offer the job to the journal. `point` builds an iterate to stand for its own, and is called only for a save."""

    def record() -> Record:
        return {
            "variables": job.variables,
            "method": job.method,
            **(job.matrix if point is None else point())._asdict(),
            "status": job.status.value,
            "certificate": astuple(job.certificate),
            "history": job.history,
        }

    journal.keep(f"{title}/{job.number}", record)
