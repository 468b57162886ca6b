"""The two kinds of problem: how each is handed to a peer, and how the answers are read back and judged."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse as sp

from benchmarks.judge import Verdict, judge_precision, judge_weights


@dataclass(frozen=True)
class Covariance:
    samples: np.ndarray
    lam: float
    edges: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    def write_for_peer(self, folder: Path) -> None:
        self.samples.astype(np.float64).tofile(folder / "samples.f8")

    def judge_peer(self, answer: np.ndarray) -> Verdict:
        rows, columns, values = answer.reshape(-1, 3).T
        p = self.shape[1]
        matrix = sp.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(p, p))
        return judge_precision(self.samples, matrix, self.lam)

    def judge_result(self, result: h5py.File) -> Verdict:
        group = result["precision"]
        parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        matrix = sp.csr_array(parts, shape=tuple(group.attrs["shape"]))
        return judge_precision(self.samples, matrix, self.lam, edges=self.edges)


@dataclass(frozen=True)
class Logistic:
    features: sp.csr_array
    labels: np.ndarray
    lam: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.features.shape

    def write_for_peer(self, folder: Path) -> None:
        sp.save_npz(folder / "features.npz", self.features, compressed=False)
        np.save(folder / "labels.npy", self.labels)

    def judge_peer(self, answer: np.ndarray) -> Verdict:
        return judge_weights(self.features, self.labels, answer, self.lam)

    def judge_result(self, result: h5py.File) -> Verdict:
        return self.judge_peer(result["weights"][:])


Problem = Covariance | Logistic
