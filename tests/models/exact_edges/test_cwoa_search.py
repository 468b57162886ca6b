"""The search, against brute force in plain NumPy."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import eigvals

import sparsecov
from sparsecov.models.exact_edges import blocks, moves, refit, solve, swaps
from sparsecov.models.exact_edges.graph import Dense


def mixed(p, n, seed, density=0.25):
    """Samples in which many variables share causes, so that good graphs have cycles."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)) @ (np.eye(p) + rng.normal(size=(p, p)) * (rng.random((p, p)) < density))


def exact(x, edges, **options):
    return sparsecov.fit(x, method="cwoa", edges=edges, **options)


def graph_of(a):
    return {(i, j) for i, j in combinations(range(len(a)), 2) if a[i, j]}


def objective(s, a):
    return np.vdot(s, a) - np.linalg.slogdet(a)[1]


def refitted(s, graph):
    """The least objective on a graph, by damped Newton steps with the whole Hessian."""
    i, j = np.array([*((k, k) for k in range(len(s))), *graph]).T
    a = np.eye(len(s))
    while True:
        w, step = np.linalg.inv(a), np.zeros_like(a)
        gradient = (s - w)[i, j]
        step[i, j] = direction = np.linalg.solve(w[i][:, i] * w[j][:, j] + w[i][:, j] * w[j][:, i], gradient)
        if (decrement := 2 * gradient @ direction) < 1e-12:
            return objective(s, a)
        a -= (step + step.T) / (1 + np.sqrt(decrement))


def best_entry(s, v, pair):
    """The least objective of a definite V + θE, by bisection between the θ at which it is singular."""
    e = np.zeros_like(v)
    e[pair] = e[pair[::-1]] = 1
    inverse_roots = eigvals(-np.linalg.solve(v, e))
    low, high = np.sort(1 / inverse_roots[np.argsort(abs(inverse_roots))[-2:]]).real
    if np.linalg.eigvalsh(v + (low + high) / 2 * e)[0] <= 0:
        return np.inf
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (low, middle) if np.linalg.inv(v + middle * e)[pair] < s[pair] else (middle, high)
    return objective(s, v + middle * e)


def without(a, edge):
    v = a.copy()
    v[edge] = v[edge[::-1]] = 0
    return v


@pytest.mark.parametrize(("p", "edges", "seed"), [(7, 4, 0), (7, 9, 1), (8, 11, 2), (8, 14, 3)])
def test_no_swap_improves_a_small_problem_even_after_a_refit(p, edges, seed):
    x = mixed(p, 30, seed)
    fit, s = exact(x, edges), np.corrcoef(x.T)
    graph = graph_of(fit.precision.toarray())
    assert (fit.status, len(graph)) == ("converged", edges)
    assert fit.objective == pytest.approx(refitted(s, graph), abs=1e-9)
    others = set(combinations(range(p), 2)) - graph
    assert min(refitted(s, graph - {edge} | {pair}) for edge in graph for pair in others) > fit.objective - 1e-7


@pytest.mark.parametrize("seed", [0, 1])
def test_the_last_scan_alone_leaves_no_swap_of_entries(seed, monkeypatch):
    """From a poor graph, and without the stronger swaps that would hide a fault in the scan."""
    monkeypatch.setattr(swaps, "EXHAUSTIVE", 0)
    monkeypatch.setattr(swaps.Swaps, "_promising", lambda _: [])
    x, start = mixed(9, 30, seed), exact(mixed(9, 30, 99), 9)
    fit, s = exact(x, 9, warm_start=start), np.corrcoef(x.T)
    a = fit.precision.toarray()
    graph = graph_of(a)
    assert graph != graph_of(start.precision.toarray())
    others = set(combinations(range(9), 2)) - graph
    assert min(best_entry(s, without(a, edge), pair) for edge in graph for pair in others) > fit.objective - 1e-7


def test_the_closed_form_of_a_swap_holds_where_the_removal_is_indefinite():
    rng = np.random.default_rng(3)
    x = mixed(6, 12, 3, 0.6) + 2 * rng.normal(size=(12, 1))
    s, allowed = np.corrcoef(x.T), [*combinations(range(6), 2)]
    a = exact(x, 10, support=[allowed[k] for k in rng.permutation(15)[:10]]).precision.toarray()
    ends, w = np.array(sorted(graph_of(a))), np.linalg.inv(a)
    removed = moves.removals(w[tuple(ends.T)], a[tuple(ends.T)], alone=True)
    best = moves.Best(np.full(10, np.inf), np.zeros((10, 2), np.int64))
    # With no loss to make up for, the kernel rules no pair out.
    lossless = removed._replace(linear=removed.linear - 1000)
    addable = np.where(a == 0, s, np.nan)
    dense = Dense(addable, np.ascontiguousarray(w), ends, np.zeros(len(ends)))
    moves.best_entries(dense, lossless, np.nan, np.arange(6), np.empty((3, 6)), best)
    others = set(allowed) - graph_of(a)
    expected = [min(best_entry(s, without(a, tuple(edge)), pair) for pair in others) for edge in ends]
    assert (np.isfinite(expected) & (removed.ratio < 0)).any()
    np.testing.assert_allclose(best.change + 1000 + objective(s, a), expected, atol=1e-6)


def test_conjugate_gradients_reach_the_same_refit(monkeypatch):
    monkeypatch.setattr(refit, "_FACTORED", 0)
    x = mixed(14, 40, 8)
    fit = exact(x, 40, tol=1e-9)
    assert fit.kkt <= 1e-9
    assert fit.objective == pytest.approx(refitted(np.corrcoef(x.T), graph_of(fit.precision.toarray())), abs=1e-9)


def test_blocks_come_after_the_block_that_they_hang_from():
    triangle, square = {(0, 1), (1, 2), (0, 2)}, {(3, 4), (4, 5), (5, 6), (3, 6)}
    first, second = blocks.split([*sorted(triangle), (2, 3), *square, (7, 8)])
    assert first == [(0, triangle), (2, {(2, 3)}), (3, square)]
    assert second == [(7, {(7, 8)})]


def test_the_graph_does_not_depend_on_units_or_order():
    x, order, units = mixed(40, 60, 4, 0.06), np.random.default_rng(0).permutation(40), np.geomspace(1e-3, 1e3, 40)
    fit, other = exact(x, 55), exact(x[:, order] * units, 55, standardize=False)
    deviation = x.std(axis=0)[order] * units
    rescaled = other.precision.toarray() * np.outer(deviation, deviation)
    np.testing.assert_allclose(rescaled, fit.precision.toarray()[order][:, order], atol=1e-4)
    assert other.objective == pytest.approx(fit.objective + 2 * np.log(deviation).sum())
    assert other.history["objective"][0] - fit.history["objective"][0] == pytest.approx(other.objective - fit.objective)
    assert (np.diff(fit.history["objective"]) < 1e-9).all()


def test_the_ends_of_the_range_of_edges():
    x = mixed(6, 40, 5)
    assert exact(x, 0).objective == pytest.approx(6)
    np.testing.assert_allclose(exact(x, 15).precision.toarray(), np.linalg.inv(np.corrcoef(x.T)), atol=1e-5)


def test_pairs_that_run_out_are_screened_again(monkeypatch):
    x = np.random.default_rng(6).normal(size=(60, 1100))
    x[:, :30] += 3 * x[:, 30:31]
    ample = exact(x, 60)
    monkeypatch.setattr(solve, "_PAIRS_PER_EDGE", 0)
    monkeypatch.setattr(solve, "_SPARE_PAIRS", 10)
    assert exact(x, 60).objective == pytest.approx(ample.objective, abs=1e-8)
    # No pair outside the cluster may beat the weakest edge.
    size, a = abs(np.triu(np.corrcoef(x.T), 1))[31:, 31:], np.triu(ample.precision.toarray(), 1)[31:, 31:]
    assert size[a == 0].max() < size[a != 0].min()


def test_the_default_limit_of_iterations_does_not_cut_off_many_edges():
    fit = exact(np.random.default_rng(7).normal(size=(100, 4000)), 1100)
    assert (fit.status, fit.edges) == ("converged", 1100)
    assert fit.iterations < 200


@pytest.mark.parametrize("name", ["stocks", "pbmc68k_reduced", "golub"])
def test_no_worse_than_the_refitted_l1_graph(shared, name):
    for edges in 15, 75, 135:
        convex = sparsecov.fit(shared / "data" / f"{name}.h5", edges=edges, refit=True)
        assert exact(shared / "data" / f"{name}.h5", edges).objective <= convex.objective + 1e-8
