"""Finding a definite W inside the dual box, where none is known. A minimiser exists exactly when there is one."""

import numpy as np

from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Descent
from sparsecov.runtime.errors import NoMinimiserError

# A W with Schur complements below this is singular for all practical purposes.
_LOWEST_FLOOR = 1e-8
_FIRST_FLOOR, _SWEEPS_AT_LOWEST = 0.1, 40
# The relative accuracy of the lowest eigenvalue of S.
_ACCURACY = 0.01


def no_minimiser(cause: str) -> NoMinimiserError:
    return NoMinimiserError(f"no minimiser exists: {cause}")


def unbounded() -> NoMinimiserError:
    return no_minimiser(
        "no matrix within the penalties of S is positive definite to working precision. "
        "Either the unpenalised pairs are too many for the samples, "
        "or S is indefinite and lambda too small to repair it"
    )


def make_feasible(descent: Descent) -> float:
    """Sweep from the identity until W is feasible, and return a floor for Schur complements that it clears.

    A column that cannot keep its Schur complement above the floor has its diagonal entry raised instead, so W
    stays definite. The floor is lowered whenever that excess stops falling.
    """
    if descent.component.entries.is_dense:
        _lift_if_indefinite(descent)
    floor, before, left = _FIRST_FLOOR, np.inf, _SWEEPS_AT_LOWEST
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


def _lift_if_indefinite(descent: Descent) -> None:
    """Start from an indefinite S with a raised diagonal. Forced into the box from afar, W can grow without bound."""
    from scipy.sparse.linalg import eigsh

    descent.blend(1.0, 0.0)
    w = descent.w[:, : len(descent.w)]
    noise = np.random.default_rng(0).standard_normal(len(w))
    # A relative accuracy would take long near 0, so the spectrum is moved away from there.
    np.fill_diagonal(w, 0)
    lowest = eigsh(w, 1, which="SA", v0=noise, tol=_ACCURACY, return_eigenvectors=False)[0] if w.any() else 0.0
    if lowest < -1 - _ACCURACY:
        np.fill_diagonal(w, _FIRST_FLOOR - (1 + _ACCURACY) * lowest)
    else:
        descent.blend(0.0, 0.0)
