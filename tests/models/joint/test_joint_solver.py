import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from joint_oracle import judge_joint, least_subgradient
from oracle import correlated, covariance_matrix, pairs_of, posed, solved, uniform
from scipy.sparse.csgraph import connected_components

from sparsecov.models.joint import links
from sparsecov.models.joint.check import certify_joint
from sparsecov.models.joint.coupling import KINDS, Coupling, subgradients
from sparsecov.models.joint.problem import JointProblem
from sparsecov.models.joint.solve import solve_joint
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import BudgetError, NoMinimiserError
from sparsecov.runtime.memory import MIB, Budget, committed_bytes

couplings = pytest.mark.parametrize("coupling", KINDS)


def groups_of(sizes, p, seed=0):
    return np.split(correlated(sum(sizes), p, seed), np.cumsum(sizes)[:-1])


def fitted(groups, penalty, coupling, strength, runtime, shares=None, start=None, **options):
    settings = Settings(**options)
    covariances = [posed(each, runtime, standardize=settings.standardize) for each in groups]
    together = Coupling(KINDS[coupling], strength, np.ones(len(groups)) if shares is None else shares)
    return solve_joint(covariances, penalty, together, settings, runtime, warm_start=start)


def assert_optimal(solution, groups, weights, coupling, strength, shares=None, tol=1e-4, standardize=True):
    s = [covariance_matrix(each, standardize) for each in groups]
    kkt, objective = judge_joint(s, weights, solution.precisions, coupling, strength, shares)
    assert solution.status == "converged"
    assert kkt - 0.01 * tol <= solution.certificate.kkt <= tol
    assert solution.certificate.objective == pytest.approx(objective, rel=1e-11)


@couplings
@pytest.mark.parametrize("groups", [2, 3, 7])
def test_the_subgradient_is_the_least(coupling, groups):
    rng = np.random.default_rng(groups)
    values = rng.choice([-1.0, 0, 0, 0.5, 2], (60, groups)) * (rng.random((60, 1)) < 0.7)
    gradient, weight, shares = rng.standard_normal((60, groups)), rng.random(60), 0.5 + rng.random(groups)
    found = subgradients(Coupling(KINDS[coupling], 0.3, shares), values, gradient, weight, np.ones(60))
    rows = zip(values, shares * gradient, np.outer(weight, shares), strict=True)
    np.testing.assert_allclose(found, [least_subgradient(coupling, *row, 0.3) for row in rows], atol=1e-10)


@couplings
@pytest.mark.parametrize(("sizes", "lam", "strength"), [((40, 15, 70), 0.1, 0.06), ((8,) * 6, 0.2, 0.02)])
def test_weighted_groups_meet_the_conditions(coupling, sizes, lam, strength, runtime):
    groups, shares = groups_of(sizes, 14), sizes / np.mean(sizes)
    solution = fitted(groups, Penalty(lam), coupling, strength, runtime, shares, tol=1e-8)
    assert_optimal(solution, groups, uniform(14, lam), coupling, strength, shares, tol=1e-8)
    assert 0 <= solution.certificate.gap < 1e-10


@couplings
def test_units_and_listed_pairs(coupling, runtime):
    rng = np.random.default_rng(1)
    groups = [each * rng.uniform(0.3, 3, 12) for each in groups_of((30, 30, 30), 12)]
    listed, own = np.triu(rng.random((12, 12)) < 0.3, 1), rng.choice([0, 0.05, 1, np.inf], (12, 12))
    weights = np.where(listed | listed.T, np.triu(own) + np.triu(own).T, uniform(12, 0.3, diagonal=False))
    penalty = Penalty(0.3, False, pairs_of(listed, own))
    solution = fitted(groups, penalty, coupling, 0.1, runtime, standardize=False)
    assert_optimal(solution, groups, weights, coupling, 0.1, standardize=False)


def test_fifty_groups(runtime):
    groups = groups_of((10,) * 50, 5)
    solution = fitted(groups, Penalty(0.1), "chain", 0.2, runtime)
    assert_optimal(solution, groups, uniform(5, 0.1), "chain", 0.2)


def test_lanes_and_growing_columns_change_nothing(runtime, monkeypatch):
    groups = groups_of((30, 30), 90)
    serial = fitted(groups, Penalty(0.25), "group", 0.05, runtime)
    monkeypatch.setattr("sparsecov.models.joint.descent._VARIABLES_PER_LANE", 10)
    monkeypatch.setattr("sparsecov.models.joint.descent._COLUMNS_PER_LANE", 4)
    monkeypatch.setattr("sparsecov.models.joint.descent._FIRST_CAPACITY", 16)
    solution = fitted(groups, Penalty(0.25), "group", 0.05, runtime)
    assert_optimal(solution, groups, uniform(90, 0.25), "group", 0.05)
    assert max(np.diff(a.indptr).max() for a in solution.precisions) > 17
    assert solution.iterations <= serial.iterations + 2


@couplings
def test_the_screening_finds_exactly_the_components_of_the_answer(coupling, runtime):
    groups = groups_of((25, 25, 25), 40, seed=2)
    solution = fitted(groups, Penalty(0.5), coupling, 0.1, runtime)
    assert_optimal(solution, groups, uniform(40, 0.5), coupling, 0.1)
    covariances, weights = [posed(each, runtime) for each in groups], Penalty(0.5).weights(40, runtime.budget)
    problem = JointProblem(covariances, weights, Coupling(KINDS[coupling], 0.1, np.ones(3)))
    found = links.joint_components(problem, links.screen_groups(problem, runtime))
    count, labels = connected_components(sum(map(abs, solution.precisions)))
    assert 3 < count == len(set(found)) == len(set(zip(found, labels, strict=True)))


def test_the_limits_of_the_strength(runtime):
    groups = groups_of((40, 40), 15)
    apart, fused = (fitted(groups, Penalty(0.2), "fused", strength, runtime) for strength in (0, 50))
    assert all(
        (a != solved(own, 0.2, runtime).precision).nnz == 0 for a, own in zip(apart.precisions, groups, strict=True)
    )
    first, second = (np.triu(a.toarray(), 1) for a in fused.precisions)
    assert first.any()
    assert np.array_equal(first, second)


def test_a_warm_start_ends_at_once_and_an_early_stop_is_definite(runtime):
    groups = groups_of((12, 12), 20)
    early = fitted(groups, Penalty(0.02, False), "fused", 0.01, runtime, max_iter=1)
    kkt, objective = judge_joint(
        [*map(covariance_matrix, groups)], uniform(20, 0.02, False), early.precisions, "fused", 0.01
    )
    assert early.status == "max_iter"
    assert (early.certificate.kkt, early.certificate.objective) == pytest.approx((kkt, objective))
    done = fitted(groups, Penalty(0.02, False), "fused", 0.01, runtime, start=early.precisions, tol=1e-7)
    assert done.status == "converged"
    assert fitted(groups, Penalty(0.02, False), "fused", 0.01, runtime, start=done.precisions).iterations == 1


def test_the_certificate_looks_between_the_components_of_a_wrong_answer(runtime):
    groups = groups_of((30, 30), 16)
    sparser, s = (
        fitted(groups, Penalty(0.6, False), "chain", 0.05, runtime).precisions,
        [*map(covariance_matrix, groups)],
    )
    problem = (
        [posed(each, runtime) for each in groups],
        [Penalty(0.3, False)] * 2,
        Coupling(KINDS["chain"], 0.05, np.ones(2)),
    )
    found = certify_joint(*problem, sparser, runtime, 1e-4)
    assert (found.kkt, found.objective) == pytest.approx(
        judge_joint(s, uniform(16, 0.3, False), sparser, "chain", 0.05)
    )
    assert certify_joint(*problem, [sparser[0], -sparser[1]], runtime, 1e-4).kkt == np.inf


def test_too_few_samples_without_a_penalty(runtime):
    with pytest.raises(NoMinimiserError, match="raise --lambda"):
        fitted(groups_of((2, 2), 6), Penalty(0.0), "fused", 0.1, runtime)


def test_a_component_that_does_not_fit_is_refused_with_a_lambda_that_does(runtime, monkeypatch):
    monkeypatch.setattr(links, "size_in_bytes", lambda groups, size, tol: 100 * MIB * size)
    groups, tight = groups_of((30, 30), 40), replace(runtime, budget=Budget(committed_bytes() + 1050 * MIB))
    with pytest.raises(BudgetError, match=r"40 variables.*--memory.*--lambda (\S+) or more") as refusal:
        fitted(groups, Penalty(0.2), "group", 0.05, tight)
    lam = float(re.search(r"--lambda (\S+)", str(refusal.value))[1])
    assert fitted(groups, Penalty(lam), "group", 0.05, tight).precisions[0].nnz > 40


@pytest.mark.parametrize(
    ("coupling", "objective"), [("group", 264.9878636), ("chain", 262.0239802), ("fused", 264.4949648)]
)
def test_three_periods_of_stocks(coupling, objective, shared, runtime):
    with h5py.File(shared / "data/stocks.h5") as file:
        groups = np.split(file["X"][:, :100], 3)
    solution = fitted(groups, Penalty(0.2, False), coupling, 0.05, runtime)
    assert solution.certificate.objective == pytest.approx(objective, rel=1e-8)
