"""Finding a definite W inside the dual box, where none is known. A minimiser exists exactly when there is one."""

import numpy as np

from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Descent
from sparsecov.runtime.errors import NoMinimiserError

# A W with Schur complements below this is singular for all practical purposes.
_LOWEST_FLOOR = 1e-8
_SWEEPS_AT_LOWEST = 40


def no_minimiser(cause: str) -> NoMinimiserError:
    return NoMinimiserError(f"no minimiser exists: {cause}")


def unbounded() -> NoMinimiserError:
    return no_minimiser(
        "no matrix within the penalties of S is positive definite to working precision. "
        "Either the unpenalised pairs are too many for the samples, "
        "or S is indefinite and lambda too small to repair it"
    )


def make_feasible(descent: Descent) -> float:
    """Sweep from any definite W until it is feasible, and return a floor for Schur complements that it clears.

    A column that cannot keep its Schur complement above the floor has its diagonal entry raised instead, so W
    stays definite. The floor is lowered whenever that excess stops falling.
    """
    floor, before, left = 0.1, np.inf, _SWEEPS_AT_LOWEST
    while left:
        descent.sweep(Sweep(1e-3 * floor, 1e-3 * floor, 1.0, floor))
        excess = (descent.w.diagonal() - 1).sum()
        if not np.isfinite(excess):
            break
        if descent.regressions().diagonal.max() < 1 / floor:
            return floor
        if not excess < 0.9 * before:
            left -= floor == _LOWEST_FLOOR and not excess < 0.99 * before
            floor = max(floor / 2, _LOWEST_FLOOR)
        before = excess
    raise unbounded()
