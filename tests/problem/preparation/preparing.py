"""What the tests of the preparation share."""

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.sparse as sp

from sparsecov.api.inputs import read_data
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import Reading

_RNG = np.random.default_rng(0)
N, P = 90, 24
GENES = ["MT-ND1", "MT-CO1", *(f"g{index}" for index in range(2, P))]
CELLS = pd.DataFrame(
    {
        "kind": _RNG.choice(["B cell", "T cell", "NK"], N),
        "batch": np.arange(N) // 30,
        "age": _RNG.uniform(20, 70, N),
    },
    index=[f"cell{index}" for index in range(N)],
)
COUNTS = _RNG.poisson(np.outer(_RNG.lognormal(0, 0.7, N), np.geomspace(12, 0.05, P))).astype(np.float32)
LAYOUTS = ["csr", "csc", "dense", "tiles"]


def cells_file(layout, counts=COUNTS):
    """An AnnData file. Its tiles are narrower than a sample, and shorter than a variable."""
    matrix = {"csr": sp.csr_matrix, "csc": sp.csc_matrix}.get(layout, np.array)(counts)
    anndata.AnnData(matrix, CELLS.copy(), pd.DataFrame(index=GENES)).write_h5ad(path := f"{layout}.h5ad")
    if layout == "tiles":
        with h5py.File(path, "r+") as file:
            attributes = dict(file["X"].attrs)
            del file["X"]
            file.create_dataset("X", data=counts, chunks=(7, 5)).attrs.update(attributes)
    return path


def prepared(given, runtime, purpose=None, **options):
    return read_data(given, Reading(**options), runtime, purpose or Purpose())[0]


def values_of(given, runtime, **options):
    return prepared(given, runtime, **options).values.T


def lognorm(counts):
    """scanpy's normalize_total(target_sum=1e4), then its log1p."""
    return np.log1p(counts / counts.sum(axis=1, keepdims=True, dtype=float) * 1e4)


def design_of(table, numeric=(), categorical=()):
    dummies = [pd.get_dummies(table[title]).to_numpy(float) for title in categorical]
    return np.column_stack([np.ones(len(table)), table[list(numeric)].to_numpy(float), *dummies])


def residuals(values, design):
    return values - design @ np.linalg.lstsq(design, values)[0]


def without_factors(values, count, new=None):
    """The factors of `values`, taken from them or from `new` samples."""
    mean, scale = values.mean(axis=0), values.std(axis=0)
    loadings = np.linalg.svd((values - mean) / scale, full_matrices=False)[2][:count].T
    z = ((values if new is None else new) - mean) / scale
    return (z - z @ loadings @ loadings.T) * scale
