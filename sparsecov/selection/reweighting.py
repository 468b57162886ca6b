"""Reweighted ℓ1, which spares large entries the shrinkage that keeps small ones at zero.

MCP and SCAD are concave in |Aij|. Their tangent at the last fit is a weighted ℓ1 penalty that lies above them, so
each round lowers the concave objective (Zou and Li). The adaptive lasso is one round, with weights 1/|Aij| (Zou).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.models.solution import Solution
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.runtime.events import Notice

_MCP_GAMMA, _SCAD_GAMMA = 2.0, 3.7
# The rounds end once no weight moves by more than this share of its plain value. Few runs need the most.
_SETTLED, _MOST_ROUNDS = 0.01, 20

# The weight of an entry of some size, whose plain weight is `lam`.
_TANGENTS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "mcp": lambda size, lam: np.maximum(0, lam - size / _MCP_GAMMA),
    "scad": lambda size, lam: np.clip((_SCAD_GAMMA * lam - size) / (_SCAD_GAMMA - 1), 0, lam),
    "adaptive": lambda size, lam: lam / size,
}


def reweighted(
    kind: str, fit: Solution, plain: Penalty, solve: Callable[[Penalty, sp.csr_array], Solution], runtime: Runtime
) -> Solution:
    """The fit of the last round, which has the `penalty` of that round. `fit` is the one to `plain`."""
    p = fit.precision.shape[0]
    weights = used = plain.weights(p, runtime.budget)
    for _ in range(1 if kind == "adaptive" else _MOST_ROUNDS):
        if fit.status in STOPS:
            break
        upper = sp.triu(fit.precision, k=1, format="coo")
        lam = weights.at(upper.row, upper.col)
        tangent = _TANGENTS[kind](abs(upper.data), lam)
        if kind != "adaptive" and (abs(tangent - used.at(upper.row, upper.col)) <= _SETTLED * lam).all():
            break
        penalty = plain.overridden(Pairs(upper.row, upper.col, tangent), p, runtime.budget)
        if kind == "adaptive":  # An entry of 0 has an infinite weight.
            penalty = replace(penalty, support=Pairs(upper.row, upper.col))
        try:
            fit = replace(solve(penalty, fit.precision).after(fit), penalty=penalty)
        except NoMinimiserError:
            text = f"--reweight {kind} frees too many pairs for these samples at lambda {plain.lam:g}"
            runtime.emit(Notice(f"{text}, so the last round that has a minimiser is kept"))
            break
        used = penalty.weights(p, runtime.budget)
    return fit
