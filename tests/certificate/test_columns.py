"""Columns of W by CG, on their own rows and on all, and the certificate that rests on them."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import correlated, covariance_matrix, judge, posed, solved, uniform

from sparsecov.certificate import by_supernodes, columns
from sparsecov.certificate.columns import ColumnSolver, Extract
from sparsecov.linalg import deflated_cg, gauss_seidel, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.deflated_cg import Deflator, Goal
from sparsecov.linalg.sparse import INDEX
from sparsecov.models.lasso.check import certify
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.control import Control, Stopped
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.screen import screen

SIZE = 600
EVERYONE = np.arange(SIZE, dtype=INDEX)


def with_factors(margin=1e-3, groups=8):
    """A matrix with one eigenvalue of about `margin` for each of a few loosely linked groups, at uneven scales."""
    rng = np.random.default_rng(0)
    group = np.arange(SIZE) % groups
    links = np.triu(rng.random((SIZE, SIZE)) < 0.5, 1) * np.where(group[:, None] == group, 1.0, 0.0)
    links[np.arange(groups - 1), np.arange(1, groups)] = 0.1
    links += links.T
    scale = rng.uniform(1, 2, SIZE) / np.sqrt(links.sum(axis=1))
    return (np.diag(links.sum(axis=1) * (1 + margin)) - links) * np.outer(scale, scale)


def stored(matrix):
    return sparse.from_scipy(sp.csr_array(matrix))


def solved_panel(matrix, modes):
    vectors, control = gauss_seidel.allocate(SIZE, np.float32), Control()
    system = Deflator(np.float32, control, modes=modes).ready(stored(matrix), vectors)
    work = deflated_cg.solve(system, vectors, EVERYONE[100:120], Goal(1e-5, 0.0), 0, control)
    return vectors.x[:, :20], work


def test_slow_modes_halve_the_work():
    matrix = with_factors()
    w = np.linalg.inv(matrix)[:, 100:120]
    (plain, plain_work), (deflated, work) = solved_panel(matrix, False), solved_panel(matrix, True)
    np.testing.assert_allclose(plain, w, atol=1e-3 * w.max())
    np.testing.assert_allclose(deflated, w, atol=1e-3 * w.max())
    assert work < plain_work / 2


@pytest.mark.parametrize("modes", [False, True])
def test_an_indefinite_matrix_is_found_out(modes):
    with pytest.raises(Indefinite):
        solved_panel(with_factors(margin=-1e-3), modes)


def test_the_estimate_is_within_its_floor_in_every_direction():
    matrix, vectors = with_factors(), gauss_seidel.allocate(SIZE, np.float32)
    system = Deflator(np.float32, Control()).ready(stored(matrix), vectors)
    w = np.vstack([deflated_cg.estimate(system, vectors, own, EVERYONE) for own in np.split(EVERYONE, 20)])
    root = np.linalg.cholesky(matrix)
    ratios = np.linalg.eigvalsh(root.T @ w @ root)
    assert 0.5 < system.modes.floor <= ratios[0] and ratios[-1] <= 1 / system.modes.floor


@pytest.fixture
def component(runtime):
    covariance = posed(np.random.default_rng(0).standard_normal((10, SIZE)), runtime)
    weights = Penalty(0.9).weights(SIZE, runtime.budget)
    whole = ScreenedProblem(covariance, weights, screen(covariance, weights, runtime))
    return whole.component(EVERYONE, runtime.budget)


def test_a_long_solve_looks_at_the_clock_and_goes_on(component, runtime):
    """A chain that is nearly singular, and so long that its columns take several calls of the kernel."""
    matrix = sp.diags_array([-0.5, 1.0001, -0.5], offsets=[-1, 0, 1], shape=(SIZE, SIZE)).toarray()
    looks = []

    class Counting(Control):
        def check(self):
            looks.append(1)

    repeated, out = np.tile(EVERYONE[:576], 2), np.empty((1152, SIZE))
    solver = ColumnSolver(component, np.float64, runtime.budget, Counting())
    solver.solve(stored(matrix), repeated, 1e-9, extract=Extract(EVERYONE, out))
    np.testing.assert_allclose(out, np.linalg.inv(matrix)[repeated], atol=1e-5)
    assert len(looks) > solver.work / 32 / columns._WORK_PER_CALL > 1
    with pytest.raises(Stopped):
        ColumnSolver(component, np.float64, runtime.budget, Control(time_limit=0)).solve(stored(matrix), EVERYONE, 1e-9)


def test_without_memory_for_all_rows_a_panel_keeps_to_its_own(component, runtime, monkeypatch):
    matrix, out = with_factors(0.1), np.empty((40, SIZE))
    monkeypatch.setattr(columns, "_LEAST_WIDE_WORK", 0)
    monkeypatch.setattr(columns, "_WIDE_SHARE", 0.01)
    monkeypatch.setattr(Deflator, "bytes_to_come", lambda *_: 2**60)
    solver = ColumnSolver(component, np.float64, runtime.budget, deflator=Deflator(np.float32, runtime.control))
    solver.solve(stored(matrix), EVERYONE[:40], 1e-9, extract=Extract(EVERYONE, out))
    np.testing.assert_allclose(out, np.linalg.inv(matrix)[:40], atol=1e-8)
    assert solver.wide_columns == 0


def moving_average(seed):
    noise = np.random.default_rng(seed).standard_normal((200, 901))
    return noise[:, 1:] + 0.8 * noise[:, :-1]


@pytest.mark.parametrize(
    ("samples", "lam"), [(moving_average(0), 0.25), (moving_average(1), 0.25), (correlated(40, 700), 0.4)]
)
def test_the_objective_by_cg_is_never_overstated(samples, lam, runtime, monkeypatch):
    answer = solved(samples, lam, runtime, method="bcd-ic").precision
    monkeypatch.setattr("sparsecov.linalg.inversion.LARGEST_CORED", 0)
    monkeypatch.setattr(by_supernodes, "_TIGHT_COST", 0)
    found = certify(posed(samples, runtime), Penalty(lam), answer, runtime, 1e-4)
    kkt, objective = judge(covariance_matrix(samples), uniform(samples.shape[1], lam), answer)
    assert kkt <= found.kkt <= 1e-4
    assert objective - 1e-6 <= found.objective <= objective + 1e-10
