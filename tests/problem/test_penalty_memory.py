import tracemalloc

import numpy as np
import pytest
from oracle import pairs_of

from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.memory import Budget


@pytest.mark.parametrize("role", ["overrides", "factors", "zeros", "support"])
def test_resolving_the_weights_asks_for_all_that_it_allocates(role, monkeypatch):
    asked, values = [], np.random.default_rng(0).random((400, 400))
    monkeypatch.setattr(Budget, "allows", lambda _, size: asked.append(size) or True)
    penalty = Penalty(0.5, **{role: pairs_of(~np.eye(400, dtype=bool), values)})
    tracemalloc.start()
    penalty.weights(400, Budget(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= max(asked) <= 2 * peak
