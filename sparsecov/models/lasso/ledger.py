"""The pieces of one solve in the run's journal: those that are finished, and the last iterate of the others."""

import hashlib
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from sparsecov.certificate.evidence import Certificate
from sparsecov.linalg.sparse import Sparse
from sparsecov.models.lasso.routing import Job
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.journal import Journal, Record


class Piece(NamedTuple):
    """A job's answer. `a` is rescaled, and the objectives are on the original scale."""

    job: Job
    a: Sparse
    status: Status
    certificate: Certificate
    history: list[Iteration]

    def meets(self, tol: float) -> bool:
        return self.status == Status.CONVERGED and self.certificate.kkt <= tol

    def in_order_of(self, job: Job) -> "Piece":
        """The same piece, for a job that has its variables in another order."""
        own = np.argsort(self.job.variables)
        positions = own[np.searchsorted(self.job.variables[own], job.variables)]
        return self._replace(job=job, a=self.a.submatrix(positions))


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


def recall(journal: Journal, name: str, variables: np.ndarray) -> Piece | None:
    record = journal.recall(name)
    if record is None or not np.array_equal(np.sort(record["variables"]), np.sort(variables)):
        return None
    return Piece(
        Job(record["variables"], record["method"]),
        Sparse(record["indptr"], record["indices"], record["data"]),
        Status(record["status"]),
        Certificate(*record["certificate"]),
        [Iteration(*row) for row in record["history"]],
    )


def record_of(piece: Piece) -> Record:
    return {
        **piece.job._asdict(),
        **piece.a._asdict(),
        "status": piece.status.value,
        "certificate": astuple(piece.certificate),
        "history": piece.history,
    }
