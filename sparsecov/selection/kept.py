"""The figures of finished resamples, in the run's journal."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.journal import Record


def name_of(phase: str, part: np.ndarray, lambdas: Sequence[float], tol: float) -> str:
    digest = hashlib.sha256(part.astype("<i8").tobytes() + repr([f"{x:.12g}" for x in (tol, *lambdas)]).encode())
    return f"{phase}/{digest.hexdigest()[:32]}"


def record_of(figures: Sequence[Any], short: int) -> Record:
    """A figure is a number, or a graph as a sparse matrix of truth values."""
    record: Record = {"short": int(short), "figures": [None if sp.issparse(each) else float(each) for each in figures]}
    for k, each in enumerate(figures):
        if sp.issparse(each):
            record |= {f"indices{k}": each.indices, f"indptr{k}": each.indptr}
    return record


def has_converged(record: Record | None) -> bool:
    return record is not None and record["short"] == 0


def measured_in(record: Record) -> tuple[list[Any], int]:
    def graph(indices: np.ndarray, indptr: np.ndarray) -> sp.csr_array:
        return sp.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1,) * 2)

    return [
        graph(record[f"indices{k}"], record[f"indptr{k}"]) if each is None else each
        for k, each in enumerate(record["figures"])
    ], record["short"]
