"""Finding, making and reading the problems."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from benchmarks.cases import Data
from benchmarks.judge import PANEL_ENTRIES, unit_rows

SPARSECOV = (sys.executable, "-m", "sparsecov")


def locate(data: Data, folders: Sequence[Path], scratch: Path) -> Path | None:
    """The first file of that name in or directly under `folders`; else one made in `scratch`, if it can be made."""
    for folder in folders:
        for path in (folder / data.file, *sorted(folder.glob(f"*/{data.file}"))):
            if path.is_file():
                return path
    if data.kind is None:
        return None
    path = scratch / data.file
    if data.kind == "text":
        write_text_like(path, data.samples, data.variables)
    else:
        sizes = ["--variables", str(data.variables), "--samples", str(data.samples)]
        subprocess.run([*SPARSECOV, "simulate", data.kind, *sizes, "-o", path], check=True, capture_output=True)
    return path


def write_text_like(path: Path, n: int, p: int) -> None:
    """Documents as tf-idf rows of unit norm, in LIBSVM's format; about 400 distinct words each when p is a million.

    Word k has a frequency of 1/k. The labels follow a logistic model on a twentieth of the 20,000 commonest words.
    """
    from sklearn.datasets import dump_svmlight_file
    from sklearn.feature_extraction.text import TfidfTransformer

    rng = np.random.default_rng(0)
    frequency = 1 / np.arange(1, p + 1)
    rows = np.repeat(np.arange(n), np.ceil(rng.gamma(4, 145, n)).astype(int))
    words = rng.choice(p, len(rows), p=frequency / frequency.sum())
    order = rng.permutation(p)
    words[0] = order.argmax()  # The format has no header, so the last column must occur.
    counts = sp.csr_matrix((np.ones(len(rows)), (rows, order[words])), shape=(n, p))
    features = TfidfTransformer(sublinear_tf=True).fit_transform(counts)

    common = order[:20_000]
    weights = np.zeros(p)
    weights[common] = rng.standard_normal(len(common)) * (rng.random(len(common)) < 0.05)
    score = features @ weights
    labels = np.where(rng.random(n) < expit(4 * (score - score.mean()) / score.std()), 1, -1)
    dump_svmlight_file(features, labels, str(path), zero_based=False)


def read_samples(path: Path) -> np.ndarray:
    with h5py.File(path) as file:
        return file["X"][:]


def read_labelled(path: Path) -> tuple[sp.csr_array, np.ndarray]:
    """Features, and labels of ±1."""
    from sklearn.datasets import load_svmlight_file

    features, labels = load_svmlight_file(path, zero_based=False)
    return sp.csr_array(features), np.where(labels == labels.max(), 1.0, -1.0)


def largest_component(samples: np.ndarray, lam: float) -> np.ndarray:
    """The samples of the variables in the largest component of the graph |S| > λ."""
    z = unit_rows(samples)
    panels = np.array_split(z, -(-(len(z) ** 2) // PANEL_ENTRIES))
    _, labels = connected_components(sp.vstack([sp.csr_array(np.abs(panel @ z.T) > lam) for panel in panels]))
    return samples[:, labels == np.bincount(labels).argmax()]
