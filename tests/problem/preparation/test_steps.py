"""Each step against its outside reference, on every layout and in many small pieces."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from preparing import (
    CELLS,
    COUNTS,
    GENES,
    LAYOUTS,
    N,
    P,
    cells_file,
    design_of,
    lognorm,
    prepared,
    residuals,
    values_of,
    without_factors,
)

from sparsecov.api.inputs import read_data
from sparsecov.problem import data as data_module
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Moments
from sparsecov.problem.preparation import pairwise, pieces
from sparsecov.problem.preparation.folds import split
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.preparation.steps import by_samples, factors, ranks, spool
from sparsecov.problem.settings import Reading
from sparsecov.readers import tiles
from sparsecov.runtime.errors import InputError

X = COUNTS.astype(float)
NORMAL = np.random.default_rng(1).standard_normal((N, P)) * np.arange(1, P + 1) + np.outer(CELLS.age, np.ones(P))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_LARGEST_PIECE", 4000)
    monkeypatch.setattr(tiles, "_LARGEST_BLOCK", 4000)
    monkeypatch.setattr(tiles, "MIB", 100)


@pytest.fixture
def streamed(monkeypatch):
    """Tall data is reduced to S, however small it is."""
    monkeypatch.setattr(data_module, "_SMALLEST_STREAMED", 0)


@pytest.fixture
def prices():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(np.exp(rng.normal(0, 0.02, (60, 6)).cumsum(axis=0) + rng.normal(0, 0.02, (60, 1))))
    table.iloc[:25, 1] = table.iloc[:10, 4] = table.iloc[40, 2] = np.nan
    return table


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_steps_in_their_order(layout, runtime):
    options = {"where": ["kind=B cell", "kind=T cell", "age>25"], "transform": "lognorm", "exclude": "MT-*,g3"}
    options |= {"min_nonzero": 12, "most_variable": 9, "regress_out": "age,factor(batch),kind", "remove_factors": 2}
    data = prepared(cells_file(layout), runtime, **options)

    rows = np.flatnonzero((CELLS.kind != "NK") & (CELLS.age > 25))
    logs = lognorm(X[rows])
    columns = np.array([k for k in (2, *range(4, P)) if np.count_nonzero(X[rows, k]) >= 12])
    assert 9 < len(columns) < P - 3
    columns = np.sort(columns[np.argsort(-logs[:, columns].var(axis=0))[:9]])
    expected = without_factors(residuals(logs[:, columns], design_of(CELLS.iloc[rows], ["age"], ["batch", "kind"])), 2)
    assert_allclose(data.values.T, expected, atol=1e-10)
    assert data.names == [GENES[k] for k in columns]
    assert_array_equal(data.preparation.variable_index, columns)
    assert_array_equal(data.preparation.sample_index, rows)
    assert covariance_of(data, runtime).effective_samples == len(rows) - (1 + 2 + 1) - 2


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("transform", "reference"),
    [
        ("lognorm", lognorm),
        ("clr", lambda x: np.log1p(x) - np.log1p(x).mean(axis=1, keepdims=True)),
        ("rank", lambda x: pd.DataFrame(x).rank().to_numpy()),
        ("log1p", np.log1p),
    ],
)
def test_transforms_see_all_variables_and_nonzeros_are_counted_as_read(layout, transform, reference, runtime):
    found = values_of(cells_file(layout), runtime, transform=transform, variables="g*", min_nonzero=20)
    kept = [k for k in range(2, P) if np.count_nonzero(X[:, k]) >= 20]
    assert_allclose(found, reference(X)[:, kept], atol=1e-12)


def test_the_fingerprint_is_of_the_input_and_the_steps_in_any_layout(runtime):
    def fingerprint(layout="csr", counts=COUNTS, **changes):
        options = {"transform": "lognorm", "variables": "g2,g3", "regress_out": "age", **changes}
        return prepared(cells_file(layout, counts), runtime, **options).fingerprint

    assert len({fingerprint(layout) for layout in LAYOUTS}) == 1
    edited = COUNTS.copy()
    edited[5, 20] += 1  # Only a total tells.
    others = [fingerprint(counts=edited), fingerprint(counts=COUNTS[::-1]), fingerprint(regress_out="batch")]
    assert len({fingerprint(), *others}) == 4


def test_ranks_give_spearmans_correlation(runtime):
    s = covariance_of(prepared(X, runtime, transform="rank"), runtime).entries.block(slice(None), slice(None))
    assert_allclose(s, pd.DataFrame(X).corr("spearman"), atol=1e-12)


@pytest.mark.parametrize("layout", ["dense", "tiles"])
def test_log_returns_take_the_annotations_of_their_later_sample(layout, runtime):
    found = values_of(cells_file(layout, X + 1), runtime, transform="log-return", regress_out="age")
    assert_allclose(found, residuals(np.diff(np.log(X + 1), axis=0), design_of(CELLS[1:], ["age"])), atol=1e-12)


@pytest.mark.parametrize("stripe", [2, 256])
@pytest.mark.parametrize("rows", [60, 20])
def test_pairwise_correlations_are_those_of_pandas(rows, stripe, prices, runtime, monkeypatch):
    monkeypatch.setattr(pairwise, "_STRIPE_OF_HELD", stripe)
    prices = prices.iloc[:: 60 // rows]
    data = prepared(prices, runtime, transform="log-return", missing="pairwise")
    covariance, returns = covariance_of(data, runtime), np.log(prices).diff().iloc[1:]
    assert_allclose(covariance.entries.block(slice(None), slice(None)), returns.corr(), atol=1e-12)
    assert_allclose([covariance.mean, covariance.scale], [returns.mean(), returns.std(ddof=0)], atol=1e-14)
    assert (covariance.n_samples, covariance.semidefinite) == (rows - 1, False)


def test_pairwise_covariances_and_pairs_that_never_meet(prices, runtime):
    prices.iloc[20:, 0] = np.nan
    data = prepared(prices, runtime, Purpose(standardize=False), missing="pairwise")
    shared = prices.notna().T.astype(int) @ prices.notna().astype(int)
    assert_allclose(data.matrix, (prices.cov() * (shared - 1) / shared).fillna(0), atol=1e-14)
    assert "such as 0 and 1" in runtime.warnings[0]


def test_a_variable_with_gaps_is_regressed_on_its_own_samples(prices, runtime):
    table = CELLS.iloc[:60].reset_index(drop=True)
    data = prepared(prices, runtime, annotations=table, regress_out="age,kind", missing="pairwise")
    design = design_of(table, ["age"], ["kind"])
    expected = prices.apply(lambda column: residuals(column.dropna(), design[column.notna()]))
    assert_allclose(covariance_of(data, runtime).entries.block(slice(None), slice(None)), expected.corr(), atol=1e-10)


def test_factors_are_fitted_to_the_values_that_a_sample_has(prices, runtime):
    data = prepared(prices, runtime, remove_factors=1, missing="pairwise")
    z, v = (prices - prices.mean()) / prices.std(ddof=0), np.linalg.eigh(prices.corr())[1][:, -1]
    expected = z - np.outer(z.fillna(0) @ v / (z.notna() @ v**2), v)
    assert_allclose(covariance_of(data, runtime).entries.block(slice(None), slice(None)), expected.corr(), atol=1e-10)


@pytest.mark.parametrize("largest_direct", [1, 1000])
@pytest.mark.parametrize("rows", [N, 15])
def test_factors_of_tall_and_wide_data(rows, largest_direct, runtime, monkeypatch):
    monkeypatch.setattr(factors, "_LARGEST_DIRECT", largest_direct)
    assert_allclose(values_of(NORMAL[:rows], runtime, remove_factors=3), without_factors(NORMAL[:rows], 3), atol=1e-9)


@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_tall_data_is_reduced_to_s_and_never_held(layout, streamed, runtime, monkeypatch):
    monkeypatch.setattr(by_samples, "_BYTES_PER_ENTRY", runtime.budget.available() // 1000)  # Several bands.
    options = {"transform": "lognorm", "most_variable": 8, "regress_out": "kind", "remove_factors": 1}
    data = prepared(cells_file(layout), runtime, **options)
    logs = lognorm(X)[:, data.preparation.variable_index]
    assert isinstance(data, Moments)
    expected = without_factors(residuals(logs, design_of(CELLS, [], ["kind"])), 1)
    assert_allclose(data.matrix, np.cov(expected.T, ddof=0), atol=1e-11)


def test_ranks_that_are_too_many_to_hold_go_through_a_file(streamed, runtime, monkeypatch):
    monkeypatch.setattr(spool, "_SHARE_OF_MEMORY", 0)
    monkeypatch.setattr(data_module, "_reserve", lambda *arguments: 1000)
    data = prepared(X[:, :8], runtime, transform="rank", annotations=CELLS, regress_out="age")
    expected = residuals(pd.DataFrame(X[:, :8]).rank(), design_of(CELLS, ["age"]))
    assert_allclose(data.matrix, expected.cov(ddof=0), atol=1e-9)
    monkeypatch.setattr(spool, "_SHARE_OF_DISK", 0)
    with pytest.raises(InputError, match="has no room; set TMPDIR"):
        prepared(X[:, :8], runtime, transform="rank")


@pytest.mark.parametrize("container", [sp.csr_array, sp.csc_array])
def test_sparse_counts_become_dense_only_after_the_filters(container, runtime, monkeypatch):
    cells, original = [], container.toarray
    monkeypatch.setattr(container, "toarray", lambda matrix: cells.append(np.prod(matrix.shape)) or original(matrix))
    prepared(container(COUNTS), runtime, Purpose(warned=True), transform="lognorm", min_nonzero=3, most_variable=4)
    assert sum(cells) <= N * 4


def test_what_is_constant_or_explained_becomes_exactly_constant(runtime):
    values = np.column_stack([np.full(N, 0.1), 3 * CELLS.age + 1e3, NORMAL])
    table = CELLS.assign(one=1.0, twice=2 * CELLS.age)
    data = prepared(values, runtime, annotations=table, regress_out="age,one,twice", remove_factors=1)
    assert_array_equal(np.flatnonzero(covariance_of(data, runtime).constant), [0, 1])
    assert data.preparation.spent_samples == 2


def test_many_batches(runtime):
    table = pd.DataFrame({"plate": [f"p{index % 20}" for index in range(N)]})
    found = values_of(sp.csr_array(X), runtime, annotations=table, regress_out="plate")
    assert_allclose(found, residuals(X, design_of(table, [], ["plate"])), atol=1e-11)


@pytest.mark.parametrize("container", [np.array, sp.csr_array])
@pytest.mark.parametrize("codes", [[-99.99], [0, -99.99]])
def test_codes_are_missing_values(codes, container, runtime):
    values = COUNTS[:, :6].copy()
    values[3, 1] = -99.99
    found = values_of(container(values), runtime, missing_value=codes, missing="drop", exclude=[5])
    assert_array_equal(found, values[~np.isin(values[:, :5], np.float32(codes)).any(axis=1), :5])


def test_variables_of_equal_variance_are_kept_in_order(runtime):
    assert prepared(NORMAL, runtime, transform="rank", most_variable=3).names == ["0", "1", "2"]


def test_a_covariance_can_be_narrowed(runtime):
    s = np.cov(NORMAL.T)
    assert_allclose(prepared(s, runtime, covariance=True, variables="1,4,5").matrix, s[np.ix_([1, 4, 5], [1, 4, 5])])


def test_each_fold_learns_for_itself(runtime):
    options = {"annotations": CELLS, "transform": "rank", "regress_out": "age,kind", "remove_factors": 2}
    data = prepared(NORMAL, runtime, Purpose(keep_samples=True, resampled=True), **options)
    train, test = np.arange(60), np.arange(60, N)
    found = split(data, train, test, runtime)

    ranked = np.vstack([pd.DataFrame(NORMAL[train]).rank(), (NORMAL[train] < NORMAL[test, None]).sum(axis=1) + 0.5])
    design = design_of(CELLS, ["age"], ["kind"])
    left = (ranked - design @ np.linalg.lstsq(design[train], ranked[train])[0]) * N / 60
    assert_allclose(found[0].values.T, without_factors(left[train], 2), atol=1e-9)
    assert_allclose(found[1].values.T, without_factors(left[train], 2, left[test]), atol=1e-9)


def test_a_batch_that_only_the_fold_has_keeps_its_overall_effect(runtime):
    values = NORMAL + 1000 * CELLS.batch.to_numpy()[:, None]
    options = {"annotations": CELLS, "regress_out": "factor(batch)"}
    data = prepared(values, runtime, Purpose(keep_samples=True, resampled=True), **options)
    assert_allclose(split(data, np.arange(60), np.arange(60, N), runtime)[1].values, data.values[:, 60:], atol=1e-9)


def test_folds_share_normal_scores_and_filled_means(prices, runtime):
    data = prepared(prices, runtime, Purpose(resampled=True), transform="nonparanormal", missing="mean")
    assert_array_equal(split(data, np.arange(40), np.arange(40, 60), runtime)[0].values, data.values[:, :40])


@pytest.mark.parametrize("transform", ["lognorm", "rank", "nonparanormal"])
def test_learnt_steps_treat_some_samples_as_they_did_among_all(transform, runtime):
    options = {"transform": transform, "most_variable": 10, "regress_out": "age,kind", "remove_factors": 2}
    data = prepared(X, runtime, annotations=CELLS, **options)
    few, _ = read_data(X[:5], Reading(annotations=CELLS[:5], **options), runtime, steps=data.preparation.steps)
    assert_allclose(few.values, data.values[:, :5], atol=1e-10)


def test_new_samples_are_placed_among_quantiles_where_the_values_are_many(runtime, monkeypatch):
    monkeypatch.setattr(ranks, "_MOST_QUANTILES", 30 * P)
    data = prepared(NORMAL, runtime, transform="rank")
    again, _ = read_data(NORMAL, Reading(transform="rank"), runtime, steps=data.preparation.steps)
    assert 0 < abs(again.values - data.values).max() <= N / 30 / 2


def with_value(value):
    values = X + 1
    values[7, 9] = value
    return values


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (X, {"min_nonzero": N + 1}, "--min-nonzero leaves 0 of the 24 variables"),
        (X, {"exclude": "*"}, "--exclude leaves 0 of the 24 variables"),
        (X, {"variables": "3"}, "--variables leaves 1 of the 24 variables"),
        (X, {"remove_factors": P}, "--remove-factors 24 leaves nothing"),
        (np.outer(CELLS.age, [1, 2, 3]), {"remove_factors": 1}, "--remove-factors 1 leaves nothing"),
        (X, {"annotations": np.eye(N), "regress_out": "*"}, "--regress-out leaves too little: its 89 covariates"),
        (X, {"annotations": {"id": CELLS.index}, "regress_out": "id"}, "the 90 values of 'id' use up the 90 samples"),
        (with_value(-1), {"transform": "lognorm", "variables": "0,1"}, "needs counts, .* -1 at sample 7 .* variable 9"),
        (with_value(0), {"transform": "log-return"}, "above 0, .* 0 at sample 7 .* variable 9"),
        (with_value(np.nan), {"exclude": "0", "remove_factors": 1}, r"\(NaN\) at sample 7, variable 9"),
        (sp.csc_array(with_value(np.nan)), {"most_variable": 2}, r"\(NaN\) at sample 7, variable 9"),
        (with_value(np.inf), {"missing": "pairwise"}, "infinite value at sample 7, variable 9"),
    ],
)
def test_data_that_a_step_cannot_take(values, options, message, runtime):
    with pytest.raises(InputError, match=message):
        prepared(values, runtime, **options)


def test_a_bad_value_does_no_harm_in_a_variable_that_is_left_out(runtime):
    for value in (0, np.nan):
        assert values_of(with_value(value), runtime, transform="log-return", exclude="9").shape == (N - 1, P - 1)
