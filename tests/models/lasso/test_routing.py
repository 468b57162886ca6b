"""The registry of engines, the choice between them, and the handover from one to the next."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_optimal, correlated, covariance_matrix, solved, uniform

import sparsecov
from sparsecov.engines.loaded import ENGINES
from sparsecov.engines.traits import Cost, Outline
from sparsecov.linalg import sparse
from sparsecov.models.lasso import routing
from sparsecov.models.registry import METHOD, model_of
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import BudgetError, NoMinimiserError

SAMPLES = correlated(60, 50)


def register(monkeypatch, run, multiplications=0.0, size=0.0):
    """An engine that is known only to the registry."""
    engine = replace(ENGINES["glasso"], name="new", run=run, cost=lambda _: Cost(multiplications, size))
    monkeypatch.setitem(ENGINES, "new", engine)


def test_the_method_option_lists_the_engines_that_can_be_forced():
    listed = {method for method in METHOD.kind.metavar.split("|") if model_of({"method": method}).penalised}
    assert listed == {"auto", *(engine.name for engine in ENGINES.values())} - {routing.CLOSED_FORM}
    assert all(name == engine.name for name, engine in ENGINES.items())


@pytest.mark.parametrize(("multiplications", "size", "is_chosen"), [(1, 1, True), (1e30, 1, False), (1, 1e30, False)])
def test_auto_takes_the_cheapest_that_fits(multiplications, size, is_chosen, runtime, monkeypatch):
    register(monkeypatch, ENGINES["glasso"].run, multiplications, size)
    assert ("new" in solved(SAMPLES, 0.2, runtime).engines) == is_chosen


def test_a_small_component_is_routed_without_its_graph(runtime, monkeypatch):
    monkeypatch.setattr(routing, "_strong_graph", lambda *_: pytest.fail("the graph was built"))
    assert solved(SAMPLES, 0.2, runtime).status == "converged"


@pytest.mark.parametrize("error", [None, BudgetError, NoMinimiserError])
def test_the_next_engine_goes_on_where_one_gives_up(error, runtime, monkeypatch):
    tasks, second = [], ENGINES["quic"]

    def gives_up(task):
        tasks.append(task)
        yield from itertools.islice(second.run(task), 2)
        if error:
            raise error("given up")

    def goes_on(task):
        tasks.append(task)
        return second.run(task)

    register(monkeypatch, gives_up)
    monkeypatch.setitem(ENGINES, "quic", replace(second, run=goes_on, cost=lambda _: Cost(7.0, 0.0)))
    answer = solved(SAMPLES, 0.2, runtime)
    assert_optimal(answer, covariance_matrix(SAMPLES), uniform(50, 0.2))
    assert answer.engines == {"quic": 50}
    assert [row.iteration for row in answer.history] == list(range(1, answer.iterations + 1))
    assert tasks[0].waiting == 7.0
    if error is not NoMinimiserError:
        assert tasks[1].start.edges == answer.history[1].edges


def test_a_forced_engine_has_no_successor(runtime, monkeypatch):
    first = ENGINES["glasso"]

    def gives_up(task):
        assert task.waiting is None
        return itertools.islice(first.run(task), 1)

    monkeypatch.setitem(ENGINES, "glasso", replace(first, run=gives_up))
    assert solved(SAMPLES, 0.2, runtime, method="glasso").status == "stalled"


@pytest.mark.parametrize("option", [{"block_size": 8}, {"multilevel": False}])
def test_an_option_that_the_engine_ignores_draws_one_warning(option):
    with pytest.warns(UserWarning, match="has no effect on glasso") as caught:
        sparsecov.path(SAMPLES, [0.3, 0.2], method="glasso", **option)
    assert len(caught) == 1
    assert not sparsecov.fit(SAMPLES, 0.3, method="bcd-ic", **option).warnings


@pytest.mark.parametrize(("samples", "first"), [(500, "glasso"), (50, "quic")])
def test_a_large_refit_gets_exact_newton_steps_only_if_its_samples_are_few(samples, first, runtime):
    refit = {"warm": True, "near_singular": True, "unpenalised": True, "uniform": False}
    outline = Outline(1000, 3000, None, samples, Settings(), runtime.budget, 1, **refit)
    assert next(iter(routing.ranked(outline))) == first


def test_a_refit_on_a_chain_with_shortcuts_is_factorised(runtime):
    size, rng = 20_000, np.random.default_rng(0)
    shortcuts = np.sort(rng.choice(size, (5000, 2), replace=False), axis=1)
    first, second = np.r_[np.c_[np.arange(size - 1), np.arange(1, size)], shortcuts].T
    graph = sparse.symmetric(size, first, second, np.ones(len(first)))
    shrunk = Outline(size, len(first), lambda: graph, 200, Settings(), runtime.budget, 1, warm=True, uniform=False)
    assert next(iter(routing.ranked(shrunk))) == "bcd-ic"
    assert next(iter(routing.ranked(replace(shrunk, unpenalised=True, near_singular=True)))) == "cholesky"
