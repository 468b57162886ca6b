from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.signal import lfilter
from scipy.stats import false_discovery_control, norm

import sparsecov
from sparsecov.api.checking import recovery_of
from sparsecov.problem import gallery
from sparsecov.runtime.control import Control
from sparsecov.runtime.events import Progress
from sparsecov.selection.inference import discoveries

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def draw(kind, p, n):
    truth, blocks = gallery.simulate(kind, p, n, 1)
    return truth, np.vstack([*blocks])


def autoregressive(x, memory):
    return lfilter([1], [1, -memory], x, axis=0)


def dense_z(x, lam, time_series=False):
    """The definition, on whole matrices."""
    a, n = sparsecov.fit(x, lam, penalize_diagonal=False).precision.toarray(), len(x)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    y = z @ a
    gram = y.T @ y / n
    v = np.maximum(np.outer(a.diagonal(), a.diagonal()) + a**2, (y**2).T @ y**2 / n - gram**2)
    i, j = a.nonzero()
    v[i, j] = np.maximum(v[i, j], ((y[:, i] - a[i, j] * z[:, j]) * (y[:, j] - a[i, j] * z[:, i])).var(axis=0))
    if time_series:
        rho = np.array([(y[k:] * y[:-k]).mean(axis=0) for k in range(1, n // 5 + 1)]) / y.var(axis=0)
        v *= np.maximum(1, 1 + 2 * rho.T @ rho)
    return np.sqrt(n / v) * (2 * a - gram)


@pytest.mark.parametrize(
    ("p", "options"), [(60, {}), (1100, {}), (60, {"lam": 0.6}), (60, {"time_series": True}), (60, {"fdr": 0.6})]
)
def test_the_edges_and_their_figures_are_those_of_the_dense_definition(p, options):
    x, options = autoregressive(draw("random", p, 300)[1], 0.3), {"fdr": 0.05, **options}
    fit, upper = sparsecov.fit(x, **options), np.triu_indices(p, 1)
    z = dense_z(x, fit.lam, "time_series" in options)[upper]
    p_value = 2 * norm.sf(abs(z))
    q_value = false_discovery_control(p_value)
    kept, edges = q_value <= options["fdr"], fit.edge_list()
    assert kept.sum() > p / 3
    np.testing.assert_array_equal([edges.source, edges.target], np.array(upper)[:, kept])
    np.testing.assert_allclose(edges[4:], [z[kept], p_value[kept], q_value[kept]], rtol=1e-6)


def test_more_discoveries_than_the_first_pass_allows_take_another(monkeypatch):
    x = draw("chain", 100, 200)[1]
    whole = sparsecov.fit(x, fdr=0.05)
    monkeypatch.setattr(discoveries, "_LIMIT", 1)
    monkeypatch.setattr(discoveries, "_LIMIT_PER_VARIABLE", 0)
    np.testing.assert_allclose(sparsecov.fit(x, fdr=0.05).edge_list(), whole.edge_list())


def test_a_chain_is_found_and_is_not_shrunk_in_any_units():
    truth, x = draw("chain", 300, 200)
    fit = sparsecov.fit(x, fdr=0.05)
    found = recovery_of(fit.precision, truth)
    assert found.true_positive_rate > 0.95 and found.false_edges < 0.05 * fit.edges
    assert np.median(fit.edge_list().partial_correlation) == pytest.approx(0.4, abs=0.02)
    raw = sparsecov.fit(x * np.geomspace(0.01, 100, 300), fdr=0.05, standardize=False)
    np.testing.assert_allclose(raw.edge_list()[3:5], fit.edge_list()[3:5], atol=1e-3)


@pytest.mark.parametrize(
    "noise", [lambda rng, shape: rng.standard_t(3, shape), lambda rng, shape: rng.poisson(0.01, shape)]
)
def test_outliers_and_sparse_counts_give_no_edges(noise):
    with pytest.warns(UserWarning, match="cannot be tested"):
        assert sparsecov.fit(noise(np.random.default_rng(0), (200, 600)), fdr=0.05).edges == 0


def test_autocorrelation_is_allowed_for():
    x = autoregressive(np.random.default_rng(0).normal(size=(300, 100)), 0.8)
    assert sparsecov.fit(x, fdr=0.05).edges > 10
    assert sparsecov.fit(x, fdr=0.05, time_series=True).edges == 0
    assert sparsecov.fit(x, select="ebic-refit").edges > 10
    # An edge costs log n + 2·log p, which about one of these pairs gains by chance.
    assert sparsecov.fit(x, select="ebic-refit", time_series=True).edges <= 3


def test_only_the_pairs_that_may_be_edges_are_tested(samples):
    assert sparsecov.fit(samples, fdr=0.05, zeros=[(0, 1)]).precision[0, 1] == 0
    edges = sparsecov.fit(samples, 0.9, fdr=0.05, support=[(0, 1), (0, 11)]).edge_list()
    assert (edges.source.tolist(), edges.target.tolist()) == ([0], [1])
    assert edges.q_value == pytest.approx(2 * edges.p_value, abs=0)


def test_the_result_holds_the_test_and_is_checked(cli, samples):
    assert "--fdr 0.05" in cli("fit x.h5").err
    edges = cli("fit x.h5 --fdr 0.05 --json").json["edges"]
    assert "optimal on its own graph" in cli("check x.fdr0.05.h5 x.h5").err
    with h5py.File("x.fdr0.05.h5") as file:
        assert [len(file[f"inference/{name}/data"]) for name in ("z", "p_value", "q_value")] == [2 * edges] * 3
    exported = cli("export x.fdr0.05.h5 -o -")
    heading, *lines = exported.out.splitlines()
    assert heading.split()[4:] == ["z", "p_value", "q_value"] and "shrinks" not in exported.err
    np.testing.assert_array_equal(np.loadtxt(lines).T, sparsecov.load("x.fdr0.05.h5").edge_list())
    assert cli("export x.fdr0.05.h5 -o g.graphml").code == 0
    assert Path("g.graphml").read_text().count('<data key="q_value">') == edges
    assert "shrinks partial correlations" in cli("fit x.h5 --lambda 0.3 -o -").err


@pytest.mark.parametrize("flags", ["--edges 3", "--select ebic", "--covariance --n-samples 9", "--gamma 1"])
def test_options_that_cannot_go_with_it(cli, samples, flags):
    run = cli(f"fit x.h5 --fdr 0.05 {flags}")
    assert run.code == 2 and flags.split()[0] in run.err


def test_edges_without_a_refit_are_kept(cli, samples):
    np.save("twice.npy", np.c_[samples, samples[:, 0]])
    run = cli("fit twice.npy --fdr 0.05 -o r.h5 --json")
    assert run.code == 0 and "no unpenalised fit" in run.err and run.json["ridge"] > 0
    fit = sparsecov.load("r.h5")
    assert fit.precision[0, 12] < 0 and fit.arrays["inference/z"].nnz == 2 * fit.edges
    assert cli("check r.h5 twice.npy").code == 0


def test_a_stopped_test_says_so_and_resumes(monkeypatch):
    x = draw("chain", 1100, 200)[1]
    whole, done = sparsecov.fit(x, fdr=0.05), []

    def stop_after_two(phase, tile, total):
        done.append(tile)
        if len(done) == 2:
            patch.setattr(Control, "check", lambda self: check(stopped))
        return Progress(phase, tile, total)

    stopped, check = Control(0), Control.check
    monkeypatch.setattr(discoveries, "Progress", stop_after_two)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="before the test was done"):
        first = sparsecov.fit(x, fdr=0.05, checkpoint="c")
    assert first.status == "time_limit" and not first.arrays
    resumed = sparsecov.fit(x, fdr=0.05, checkpoint="c")
    assert done == [*range(1, len(done) + 1)] and len(done) > 2
    np.testing.assert_allclose(resumed.edge_list(), whole.edge_list())


def samples_of(root, n):
    """Gaussian, with the precision matrix rootᵀ·root."""
    return np.linalg.solve(root, np.random.default_rng(0).normal(size=(len(root), n))).T


def test_the_limits_of_the_test_are_warned_of():
    strong = samples_of(np.eye(100) - 0.9 * np.eye(100, k=-1), 1000)
    with pytest.warns(UserWarning, match="next to 0 in the refit"):
        assert sparsecov.fit(strong, fdr=0.05).edges > 1.2 * 99
    star = np.eye(20)
    star[1:, 0] = 0.8
    star = np.kron(np.eye(10), star)
    with pytest.warns(UserWarning, match="hubs or strong factors"):
        sparsecov.fit(samples_of(star, 200), fdr=0.05)
    with pytest.warns(UserWarning, match="samples are few"):
        sparsecov.fit(draw("chain", 100, 30)[1], fdr=0.05)


@pytest.mark.filterwarnings("error")
def test_an_easy_problem_draws_no_warning():
    assert sp.triu(sparsecov.fit(draw("lattice", 100, 1000)[1], fdr=0.05).precision, 1).nnz >= 180
