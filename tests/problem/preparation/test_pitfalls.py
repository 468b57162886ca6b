"""Data that would mislead draws one warning with its cure, and clean data none."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from preparing import prepared

from sparsecov.problem import data as data_module
from sparsecov.problem import gallery
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.readers import tiles

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((300, 30))
BATCHES = {"batch": np.arange(300) % 4}
ANSWERS = RNG.integers(1, 6, (300, 30)).astype(float)


def changed(values, rows, column, new):
    values = values.copy()
    values[rows, column] = new
    return values


def autoregressive(rho):
    values = NOISE.copy()
    for k in range(1, len(values)):
        values[k] += rho * values[k - 1]
    return values


def rows_called(names):
    return pd.DataFrame(NOISE, [*names, *(f"AB{index}X" for index in range(300 - len(names)))])


RARE = changed(NOISE, slice(3, None), 4, 0)
DEPTH = RNG.poisson(np.outer(RNG.lognormal(0, 0.6, 300), RNG.lognormal(2, 1, 30)))
PRICES = np.exp(NOISE.cumsum(axis=0) / 50)
SYMBOLS = ["RPL3", "RPS27A", "Cd79a", "SLC25A6", "HLA-DRA", "ACTB", "MT-CO1"]
# The data, the options that it is read with, a part of the warning, and the options that cure it.
PITFALLS = {
    "rare": (RARE, {}, "nonzero in fewer than 4 samples ('4')", {"min_nonzero": 4}),
    "rare and sparse": (sp.csr_array(RARE), {"remove_factors": 1}, "--min-nonzero 4", {"min_nonzero": 4}),
    "copy": (changed(NOISE, ..., 9, NOISE[:, 2]), {}, "(2 and 9)", {"exclude": "9"}),
    "other units": (changed(NOISE, ..., 9, 32 - 1.8 * NOISE[:, 2]).astype("f4"), {}, "--exclude 9", {"exclude": "9"}),
    "depth": (DEPTH, {"transform": "log1p"}, "--transform lognorm", {"transform": "clr"}),
    "depth left in": (DEPTH, {"annotations": BATCHES, "regress_out": "factor(batch)"}, "lognorm", {"transform": "clr"}),
    "price as a covariate": (
        pd.DataFrame(PRICES).rename(columns={0: "market"}),
        {"transform": "log-return", "regress_out": "market"},
        "'market' trends",
        {"regress_out": None},
    ),
    "two factors": (
        NOISE + RNG.standard_normal((300, 2)).repeat(15, axis=1) * 3,
        {},
        "one factor",
        {"remove_factors": 2},
    ),
    "code": (
        changed(ANSWERS, [5, 9], 7, -99),
        {},
        "--missing-value -99",
        {"missing_value": -99, "missing": "pairwise"},
    ),
    "high code": (changed(ANSWERS, [1, 2, 3], 7, 99), {}, "of '7'", {"missing_value": 99, "missing": "pairwise"}),
    "prices": (PRICES, {}, "--transform log-return", {"transform": "log-return"}),
    "autocorrelation": (autoregressive(0.85), {}, "--time-series", {"time_series": True}),
    "batch": (
        NOISE,
        {"annotations": BATCHES, "regress_out": "batch"},
        "'factor(batch)'",
        {"regress_out": "factor(batch)"},
    ),
    "factor": (NOISE + RNG.standard_normal((300, 1)), {}, "--remove-factors 1", {"remove_factors": 1}),
    "symbols": (rows_called(SYMBOLS), {}, "named like genes", {"transpose": True}),
    "ensembl": (rows_called([f"ENSG{index:011}" for index in range(300)]), {}, "use --transpose", {"transpose": True}),
}


def warnings_of(values, runtime, time_series=False, **options):
    runtime.warnings.clear()
    prepared(values, runtime, Purpose(warned=True, time_series=time_series), **options)
    return list(runtime.warnings)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("pitfall", PITFALLS)
def test_a_pitfall_draws_one_warning_and_its_cure_none(pitfall, streamed, runtime, monkeypatch):
    if streamed:
        monkeypatch.setattr(data_module, "_SMALLEST_STREAMED", 0)
        monkeypatch.setattr(tiles, "_LARGEST_BLOCK", 20_000)
    values, options, expected, cure = PITFALLS[pitfall]
    (warning,) = warnings_of(values, runtime, **options)
    assert expected in warning
    assert warnings_of(values, runtime, **options | cure) == []


def test_copies_in_a_given_covariance(runtime):
    (warning,) = warnings_of(np.cov(PITFALLS["other units"][0].T), runtime, covariance=True)
    assert "(2 and 9)" in warning


@pytest.mark.parametrize("kind", ["chain", "lattice", "random", "planar"])
@pytest.mark.parametrize(("n", "p"), [(25, 9), (200, 16), (2000, 36), (40, 400)])
def test_simulated_data_draws_none(kind, n, p, runtime):
    assert warnings_of(np.vstack([*gallery.simulate(kind, p, n)[1]]), runtime) == []


@pytest.mark.parametrize(
    "values",
    [
        np.column_stack([NOISE + 1e6, np.full(300, 0.1), np.full(300, 7e9)]),
        ANSWERS,
        RNG.integers(0, 100, (300, 30)),
        RNG.random((300, 30)) < 0.3,
        RNG.poisson(RNG.lognormal(1, 1.5, 30) + 0.5, (300, 30)),
        RNG.standard_t(3, (300, 30)),
        pd.DataFrame(NOISE, [f"{group}{index}" for group in ("CD", "UC", "IL") for index in range(100)]),
    ],
    ids=["offsets and constants", "answers", "percentages", "binary", "counts of one depth", "heavy tails", "patients"],
)
def test_other_clean_data_draws_none(values, runtime):
    assert warnings_of(values, runtime) == []
