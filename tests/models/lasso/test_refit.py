"""The unpenalised second solve of `--refit`."""

import numpy as np
from oracle import assert_optimal, covariance_matrix, solved


def test_a_refit_of_strong_factors_does_not_break_down(runtime):
    """The inverse of the first fit is far from S on the support, and a descent from there loses definiteness."""
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((60, 5)) @ rng.standard_normal((5, 300))
    samples += rng.standard_normal((60, 300)) * rng.uniform(0.3, 1.5, 300)
    answer = solved(samples, 0.8, runtime, method="glasso", refit=True, max_iter=35)
    assert answer.precision.nnz > 1000
    assert_optimal(answer, covariance_matrix(samples), np.where(answer.precision.toarray() != 0, 0, np.inf))
