"""A problem without a minimiser is refused with its cause, and the advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from oracle import assert_optimal, correlated, covariance_matrix, pairs_of, solved, uniform

from sparsecov.engines.glasso.descent import Descent
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.runtime.errors import NoMinimiserError


def refusal(matrix, penalty, runtime, monkeypatch, **options):
    """The message, which must come before any engine has begun."""
    with monkeypatch.context() as patch, pytest.raises(NoMinimiserError) as caught:
        patch.delattr(Descent, "sweep")
        solved(matrix, penalty, runtime, **options)
    return str(caught.value)


def from_signs(p):
    return np.sin(np.pi / 2 * covariance_matrix(np.sign(correlated(25, p))))


def one_bad_triple(p):
    """A definite chain, but for three variables that no data could give."""
    s = np.eye(p) + 0.2 * (np.eye(p, k=1) + np.eye(p, k=-1))
    s[np.ix_(*[[7, p // 2, p - 3]] * 2)] = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    return s


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(
    ("make", "p", "lam"), [(from_signs, 60, 0.01), (from_signs, 60, 0), (one_bad_triple, 610, 0.1)]
)
def test_the_lambda_that_is_named_has_a_minimiser(make, p, lam, diagonal, runtime, monkeypatch):
    s, options = make(p), {"covariance": True, "penalize_diagonal": diagonal}
    named = float(re.search(r"--lambda to ([\d.]+), which", refusal(s, lam, runtime, monkeypatch, **options))[1])
    assert lam < named <= 0.5
    assert_optimal(solved(s, named, runtime, **options), s, uniform(p, named, diagonal))


def test_pairwise_correlations_under_a_strong_factor_need_few_sweeps(runtime, monkeypatch):
    rng = np.random.default_rng(0)
    market = rng.standard_normal((600, 1)) * np.repeat([[1.2], [0.3], [0.8]], 200, axis=0)
    returns = market + rng.standard_t(3, (600, 200)) / 2
    returns[np.arange(600)[:, None] < rng.choice([0, 0, 200, 400, 570], 200)] = np.nan
    s, sweep, diagonals = pd.DataFrame(returns).corr().to_numpy(), Descent.sweep, []
    assert np.linalg.eigvalsh(s)[0] < -1

    def watched(descent, settings):
        moved = sweep(descent, settings)
        diagonals.append(descent.w.diagonal().max())
        assert diagonals[-1] < len(s) and len(diagonals) < 40
        return moved

    monkeypatch.setattr(Descent, "sweep", watched)
    assert_optimal(solved(s, 0.15, runtime, covariance=True, method="glasso"), s, uniform(200, 0.15, True))


def test_lambda_is_not_advised_where_it_cannot_help(runtime, monkeypatch):
    s = one_bad_triple(20)
    own = pairs_of(np.triu(abs(s) == 0.9), np.full_like(s, 0.01))
    text = refusal(s, Penalty(0.1, False, overrides=own), runtime, monkeypatch, covariance=True)
    assert "raise the penalties of the pairs" in text


def test_dependent_variables_are_named(runtime, monkeypatch):
    copied, summed = correlated(100, 12), correlated(100, 12)
    copied[:, 9], summed[:, 2] = -3 * copied[:, 4], summed[:, 5] + 2 * summed[:, 11]
    for samples, names in (copied, "4 and 9"), (summed, "2, 5 and 11"):
        for penalty in Penalty(0.0), Penalty(0.0, zeros=Pairs(np.array([0]), np.array([1]))):
            text = refusal(samples, penalty, runtime, monkeypatch)
            assert f"variables {names} are linearly dependent" in text and "samples" not in text
            assert text.endswith("remove one of them, or use a positive --lambda")


def test_unpenalised_pairs_that_outnumber_the_samples(runtime, monkeypatch):
    samples, clique = correlated(10, 40), np.zeros((40, 40), bool)
    clique[5:17, 5:17] = True
    one_zero = Penalty(0.0, zeros=Pairs(np.array([0]), np.array([1])))
    for penalty in one_zero, Penalty(0.0, support=pairs_of(clique | np.eye(40, k=1, dtype=bool))):
        assert "too many for the samples" in refusal(samples, penalty, runtime, monkeypatch)
    own = Penalty(0.3, False, overrides=pairs_of(clique, np.zeros((40, 40))))
    assert "give a positive penalty" in refusal(samples, own, runtime, monkeypatch)


def test_a_refit_is_blamed_for_its_own_failure(runtime):
    samples = correlated(50, 8)
    samples[:, 1] = samples[:, 0]
    with pytest.raises(NoMinimiserError, match=r"variables 0 and 1 .* leave out --refit"):
        solved(samples, 0.3, runtime, refit=True)
