"""Missing values and transforms, against NumPy and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from reading import X, assembled, warnings_in
from scipy.stats import norm, rankdata

from sparsecov.problem.preparation.plan import planned
from sparsecov.problem.preparation.prepare import Chain
from sparsecov.problem.settings import Reading
from sparsecov.readers.memory import source_of
from sparsecov.readers.sources import as_source
from sparsecov.readers.stored import from_dense
from sparsecov.runtime.errors import InputError

GAPPY = abs(X)
GAPPY[[0, 5, 5, 11], [1, 0, 4, 2]] = np.nan
COMPLETE = ~np.isnan(GAPPY).any(axis=1)


def prepare(source, runtime, **options):
    return Chain(source, runtime).add(planned(Reading(**options), {}))


def scores(matrix):
    return norm.ppf(rankdata(matrix, axis=0, nan_policy="omit") / (1 + np.isfinite(matrix).sum(axis=0)))


def filled(matrix):
    return np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)


@pytest.mark.parametrize("width", [5, 40])
@pytest.mark.parametrize("missing", ["error", "drop", "mean"])
@pytest.mark.parametrize(
    ("transform", "function"), [("none", np.array), ("log1p", np.log1p), ("nonparanormal", scores)]
)
def test_each_combination(width, missing, transform, function, runtime):
    matrix = np.tile(GAPPY, width // 5)
    source = as_source(replace(from_dense(matrix), chunks=(5, 2)), "it", runtime)
    expected = {"error": function(matrix), "drop": function(matrix[COMPLETE]), "mean": filled(function(matrix))}
    found = assembled(prepare(source, runtime, missing=missing, transform=transform))
    np.testing.assert_allclose(found, expected[missing], atol=1e-14)


def test_dropping_keeps_labels_and_the_sparse_matrix_in_step(runtime, events):
    source = replace(source_of(sp.csr_array(GAPPY), runtime), labels=np.arange(12))
    kept = prepare(source, runtime, missing="drop")
    np.testing.assert_array_equal(kept.labels, np.flatnonzero(COMPLETE))
    np.testing.assert_array_equal(kept.sparse().toarray(), GAPPY[COMPLETE])
    assert "dropped 3 of 12" in warnings_in(events)


def test_filling_keeps_constants_constant(runtime, events):
    matrix = np.array([[0.1, np.nan], [0.1, np.nan], [0.1, np.nan], [np.nan, np.nan]])
    assert (assembled(prepare(source_of(matrix, runtime), runtime, missing="mean")) == [0.1, 0]).all()
    assert "no value at all" in warnings_in(events)


def test_ranks_do_not_hide_an_infinity(runtime):
    source = prepare(source_of([[1.0], [np.inf], [2.0]], runtime), runtime, transform="nonparanormal")
    assert assembled(source)[1, 0] == np.inf


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[1, np.nan], [2, np.nan], [3, 4]], {"missing": "drop"}, "leaves 1 of the 3 .*variable 1 is missing in 2"),
        ([[1, np.nan], [2, np.inf]], {"missing": "mean"}, "inf at sample 1 .* variable 1"),
        ([[1, 2], [-3, 4]], {"transform": "log1p"}, "-3 at sample 1 .* variable 0"),
    ],
)
def test_data_that_cannot_be_prepared(matrix, options, message, runtime):
    with pytest.raises(InputError, match=message):
        assembled(prepare(source_of(matrix, runtime), runtime, **options))
