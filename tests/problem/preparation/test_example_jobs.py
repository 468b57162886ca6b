"""The example configs on the public data, against the same steps in NumPy and pandas."""

from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from preparing import design_of, lognorm, prepared, residuals, without_factors

from sparsecov.cli.config import read_config
from sparsecov.cli.fit import fit
from sparsecov.problem.settings import Reading

CONFIGS = Path(__file__).resolve().parents[3] / "configs"


def job(name, data, runtime, **more):
    reading = Reading.pick(read_config(str(CONFIGS / f"{name}.yaml"), fit.options) | more)
    return prepared(data, runtime, **vars(reading))


@pytest.mark.filterwarnings("ignore")
def test_b_cells(shared, runtime):
    path = shared / "data/formats/10x_pbmc68k_reduced_modern.h5ad"
    cells = anndata.read_h5ad(path)
    cells = cells[cells.obs.bulk_labels == "CD19+ B"]
    values = cells.raw.X.toarray()
    expected = residuals(values[:, (values != 0).sum(axis=0) >= 10], design_of(cells.obs, ["n_counts", "percent_mito"]))
    assert_allclose(job("b-cells", path, runtime).values.T, expected, atol=1e-9)


def test_raw_counts(shared, runtime):
    with h5py.File(path := shared / "data/formats/10x_v3_filtered_feature_bc_matrix.h5") as file:
        parts = tuple(file[f"matrix/{name}"][()] for name in ("data", "indices", "indptr"))
        counts = sp.csr_array(parts, shape=file["matrix/shape"][()][::-1]).toarray()
    expected = lognorm(counts)[:, (counts != 0).sum(axis=0) >= 10]
    assert_allclose(job("raw-counts", path, runtime).values.T, expected, atol=1e-12)


def test_fmri(shared, runtime):
    confounds = pd.read_csv(table := shared / "data/cortex_confounds.tsv", sep="\t")
    data = job("fmri", shared / "data/cortex.h5", runtime, annotations=table)
    with h5py.File(shared / "data/cortex.h5") as file:
        values = file["X"][()][:, data.preparation.variable_index[::100]]
    assert (data.n_variables, data.preparation.spent_samples) == (20_484 - 1769, 28)
    assert_allclose(data.values[::100].T, residuals(values, design_of(confounds, confounds.columns)), atol=1e-8)


def test_climate(shared, runtime):
    with h5py.File(path := shared / "data/formats/A1B_north_america.nc") as file:
        values = file["air_temperature"][()].reshape(240, -1).astype(float)
    assert_allclose(job("climate", path, runtime).values.T, without_factors(values, 3), atol=1e-9)


def test_prices(runtime):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (200, 30)) + rng.normal(0, 0.02, (200, 1))
    prices = pd.DataFrame(np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020", periods=200, name="Date"))
    prices.iloc[:80, 3] = prices.iloc[:170, 5] = np.nan
    prices.add_prefix("stock").to_csv("prices.csv")
    data = job("prices", "prices.csv", runtime)
    assert (data.n_samples, set(range(30)) - set(data.preparation.variable_index)) == (199, {5})
    assert_allclose(data.matrix.diagonal(), 0.01**2, rtol=0.5)  # The market, of four times that variance, is gone.
