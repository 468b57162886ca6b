from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

from sparsecov.models.logistic import columns, gram, quadratic
from sparsecov.models.logistic.examples import Examples
from sparsecov.models.logistic.glmnet import Glmnet
from sparsecov.models.logistic.loss import remainder_bound, samples_at
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.models.logistic.solve import certificate_of, solve
from sparsecov.readers.labelled import Input, read_examples
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.memory import Budget

VARIANTS = [{"method": method, "multilevel": on} for method in ("glmnet", "cdn") for on in (False, True)]
variants = pytest.mark.parametrize("variant", VARIANTS, ids=lambda each: f"{each['method']}-{each['multilevel']}")


def examples(x, y):
    return Examples(sp.csc_array(x, dtype=float), np.asarray(y, float), np.array([-1, 1]))


def simulated(n=150, p=40, density=0.3, noise=1.0):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p)) * (rng.random((n, p)) < density)
    return x, np.where(x[:, :5] @ [3, -2, 2, 1, -1] + 0.5 + noise * rng.logistic(size=n) > 0, 1, -1)


def judged(x, y, w, b, settings):
    """kkt and the objective, in plain NumPy."""
    lam, margins = settings.lam, y * (x @ w + b)
    slope = -y * expit(-margins)
    g = x.T @ slope
    worst = np.where(w == 0, np.abs(g) - lam, np.abs(g + lam * np.sign(w))).max(initial=0)
    return max(worst, abs(slope.sum()) * settings.intercept) / lam, np.logaddexp(0, -margins).sum() + lam * abs(w).sum()


def solved(x, y, runtime, **options):
    """A solution whose optimality and certificate have been confirmed."""
    settings = LogisticSettings(**options)
    solution = solve(examples(x, y), settings, runtime)
    kkt, objective = judged(x, y, solution.weights, solution.intercept, settings)
    assert solution.status == Status.CONVERGED and kkt <= settings.tol
    assert solution.certificate.objective == pytest.approx(objective, rel=1e-9)
    assert settings.intercept or solution.intercept == 0
    return solution


@variants
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("shape", [(150, 40), (30, 200)])
def test_the_answer_is_optimal_and_the_objective_falls(runtime, variant, intercept, shape):
    solution = solved(*simulated(*shape), runtime, lam=0.5, tol=1e-8, intercept=intercept, **variant)
    assert 0 < np.count_nonzero(solution.weights) < shape[1]
    assert np.all(np.diff([row.objective for row in solution.history]) < 1e-11)


@variants
def test_heart_scale_has_the_objective_of_liblinear(shared, runtime, variant):
    data, _ = read_examples(Input(str(shared / "data/libsvm/heart_scale")), runtime)
    solution = solved(data.features, data.signs, runtime, lam=1, intercept=False, **variant)
    assert solution.certificate.objective == pytest.approx(102.6678275, abs=1e-6)
    assert np.count_nonzero(solution.weights) == 12


@pytest.mark.parametrize("multilevel", [False, True])
def test_w8a_has_the_objective_of_liblinear(shared, runtime, multilevel):
    data, _ = read_examples(Input(str(shared / "data/libsvm/w8a")), runtime)
    solution = solved(data.features, data.signs, runtime, lam=1, intercept=False, multilevel=multilevel)
    assert solution.certificate.objective == pytest.approx(6072.436286, abs=1e-5)


@variants
@pytest.mark.parametrize(("scale", "lam"), [(1, 1e-6), (1e6, 1)])
def test_separable_data_has_a_finite_answer(runtime, variant, scale, lam):
    x, y = simulated(60, 6, density=1, noise=0)
    solution = solved(scale * x, y, runtime, lam=lam, **variant)
    assert np.all(y * (scale * x @ solution.weights + solution.intercept) > 5)


@variants
def test_a_margin_beyond_the_range_of_exp_does_no_harm(runtime, variant):
    x, y = simulated(density=1)
    x[0] *= 1e6
    solution = solved(x, y, runtime, lam=1, **variant)
    assert abs(x[0] @ solution.weights) > 1000


@variants
def test_repeated_constant_and_empty_features_change_nothing(runtime, variant):
    x, y = simulated()
    plain = solved(x, y, runtime, lam=1, tol=1e-7, **variant)
    padded = solved(np.column_stack([x, x, np.ones(150), np.zeros(150)]), y, runtime, lam=1, tol=1e-7, **variant)
    assert padded.certificate.objective == pytest.approx(plain.certificate.objective, rel=1e-10)
    assert not padded.weights[-2:].any()


@variants
@pytest.mark.parametrize("factor", [1.001, 1e6])
def test_above_the_largest_lambda_only_the_intercept_is_left(runtime, variant, factor):
    x, y = simulated()
    share = np.mean(y > 0)
    solution = solved(x, y, runtime, lam=factor * np.abs(x.T @ ((y > 0) - share)).max(), **variant)
    assert not solution.weights.any()
    assert expit(solution.intercept) == pytest.approx(share)


@pytest.mark.parametrize("formed", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_glmnet_is_not_slowed_by_features_far_from_zero(runtime, monkeypatch, formed, intercept):
    monkeypatch.setattr(gram, "price", lambda *_: 0 if formed else np.inf)
    x, y = simulated(density=1)
    solved(x + 10, y, runtime, lam=0.5, intercept=intercept, max_iter=15)


def test_threads_share_the_products(runtime, monkeypatch):
    monkeypatch.setattr(columns, "_SHARED_ENTRIES", 10)
    solved(*simulated(), runtime, lam=0.5, tol=1e-8)


def test_the_formed_hessian_is_that_of_the_centred_columns(runtime):
    x, y = simulated(5000, 37, density=0.1)
    samples, chosen = samples_at(y.astype(float), x[:, 0].copy()), np.arange(1, 37)
    zeros, matrix = np.zeros(36), columns.columns_of(sp.csc_array(x))
    model = quadratic.expand(matrix, chosen, zeros, zeros, samples, LogisticSettings(lam=1), runtime.threads)
    centred = x[:, chosen] - np.average(x[:, chosen], axis=0, weights=samples.curvature)
    np.testing.assert_allclose(gram.hessian_of(model, runtime), centred.T * samples.curvature @ centred, atol=1e-10)


def test_the_bound_that_spares_a_line_search_holds():
    scores = np.linspace(-12, 12, 241)
    _, _, slope, curvature = samples_at(np.ones(241), scores)
    for step in (-1.0, -0.3, 0.01, 0.6, 1.0):
        remainder = np.logaddexp(0, -scores - step) - np.logaddexp(0, -scores) - slope * step
        assert np.all(remainder <= [remainder_bound(each * step**2, abs(step)) for each in curvature])


def test_a_coarse_level_lets_in_only_its_own_features(runtime):
    x, y = simulated()
    descent = Glmnet(columns.columns_of(sp.csc_array(x)), y.astype(float), LogisticSettings(lam=0.5), runtime)
    keys = descent.candidates().keys[:3]
    descent.relax_on(keys)
    assert descent.point().support.tolist() == descent.live[keys].tolist()


def test_the_certificate_of_other_weights_is_that_of_numpy(runtime):
    x, y = simulated()
    settings = LogisticSettings(lam=0.5)
    for w, b in [(np.zeros(40), 0.0), (np.arange(40) % 3 - 1.0, 0.3), (np.zeros(40), 9.0)]:
        assert certificate_of(examples(x, y), w, b, settings, runtime) == pytest.approx(judged(x, y, w, b, settings))


@variants
@pytest.mark.parametrize("status", [Status.MAX_ITER, Status.INTERRUPTED])
def test_an_early_stop_keeps_its_weights_and_certifies_them(runtime, variant, status):
    x, y = simulated()
    settings = LogisticSettings(lam=0.5, max_iter=1 if status == Status.MAX_ITER else 9, **variant)
    watched = replace(runtime, emit=lambda event: isinstance(event, Iteration) and runtime.control.interrupt())
    solution = solve(examples(x, y), settings, watched)
    assert (solution.status, len(solution.history)) == (status, 1) and solution.weights.any()
    assert solution.certificate == pytest.approx(judged(x, y, solution.weights, solution.intercept, settings))


def test_a_budget_that_is_too_small_is_refused(runtime):
    with pytest.raises(BudgetError, match="--memory"):
        solve(examples(*simulated()), LogisticSettings(lam=1), replace(runtime, budget=Budget(2**20)))
