"""Making an unfinished iterate definite by a small rise of its diagonal, which keeps every edge and its value.

Lanczos's method finds the lowest eigenvalue, and one factorisation proves the result. Where there is no time or no
room for that, the rise also covers the most by which Lanczos's method can be wrong (Kuczyński and Woźniakowski, 1992).
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite, dominant
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal import factor
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped

# Up to this size, all eigenvalues are computed. Their error is below this share of the largest, for each variable.
_DENSE, _ROUNDING = 500, 1e-15
# Fewer steps of Lanczos's method bound nothing of use. The error of more falls with the square of their number.
_FEWEST_STEPS, _MOST_STEPS = 50, 1000
# The chance, over the first vector, that an eigenvalue lies beyond the bound.
_RISK = 1e-12
# An eigenvalue of −x is raised to this share of x, which allows for its not having quite settled.
_OVERSHOOT = 0.1
# A factorisation in float32 is trusted for eigenvalues above this share of the largest.
_SINGLE_MARGIN = 1e-5
# METIS cannot be interrupted, so it is begun only with this long left for each stored entry, and this much room.
_ORDERING_SECONDS, _ORDERING_BYTES = 1e-6, 100
# For each stored entry: a scaled copy, and the work of making it.
_BYTES_PER_ENTRY = 32
# After a stop, Lanczos's method may go on for this long, and the factorisation until the second.
_SEARCH_SECONDS, PROOF_SECONDS = 2.0, 3.0


class _Spectrum(NamedTuple):
    """Estimates of the extreme eigenvalues, each within `error`."""

    lowest: float
    highest: float
    error: float


def repaired(a: Sparse, planner: Planner, runtime: Runtime) -> Sparse:
    """`a` if it proves to be definite, or else a definite matrix close to it. It may be called after a stop."""
    diagonal = a.to_scipy().diagonal()
    if not np.isfinite(a.data).all() or not (diagonal > 0).all():
        return sparse.identity(a.size)
    if not runtime.budget.allows(_BYTES_PER_ENTRY * a.nnz):
        return dominant(a)
    unit = diagonal**-0.5
    scaled = a.with_data(a.data * (unit[a.rows()] * unit[a.indices]))
    try:
        spectrum = _spectrum(scaled, runtime.with_grace(_SEARCH_SECONDS))
    except Stopped:
        return dominant(a)
    return _raised(a, _rise(scaled, spectrum, planner, runtime.with_grace(PROOF_SECONDS)))


def _raised(a: Sparse, share: float) -> Sparse:
    return a.with_data(np.where(a.rows() == a.indices, (1 + share) * a.data, a.data)) if share else a


def _rise(a: Sparse, spectrum: _Spectrum, planner: Planner, runtime: Runtime) -> float:
    """What to add to a unit diagonal. No eigenvalue of an answer is below 1 / size, so none is raised to less."""
    lowest, highest, error = spectrum
    if lowest > error:
        return 0.0
    clearance = max(1 / a.size, -_OVERSHOOT * lowest)
    safe = max(error, clearance) - lowest
    least = 0.0 if lowest > 0 else clearance - lowest
    if least < safe:
        margin = _SINGLE_MARGIN * highest
        is_single = lowest + least > 2 * margin
        trial, dtype = (_raised(a, least - margin), np.float32) if is_single else (_raised(a, least), np.float64)
        with suppress(Stopped):
            if _factorises(trial, dtype, planner, runtime):
                return least
    return safe


def _spectrum(a: Sparse, runtime: Runtime) -> _Spectrum:
    runtime.control.check()
    if a.size > _DENSE:
        return _lanczos(a, runtime)
    values = np.linalg.eigvalsh(a.to_scipy().toarray())
    return _Spectrum(values[0], values[-1], _ROUNDING * a.size * values[-1])


def _lanczos(a: Sparse, runtime: Runtime) -> _Spectrum:
    """Ends when the matrix is shown to be definite, or when the steps or the time are used up.

    Unlike `spectrum.LowestMode`, it keeps no basis, works in float64, and has no kernel to compile after a stop.
    """
    matrix = a.to_scipy()
    vector = np.random.default_rng(0).standard_normal(a.size)
    vector /= np.linalg.norm(vector)
    before = np.zeros(a.size)
    alphas: list[float] = []
    betas = [0.0]
    while len(alphas) < _MOST_STEPS:
        residual = matrix @ vector - betas[-1] * before
        alphas.append(vector @ residual)
        residual -= alphas[-1] * vector
        betas.append(float(np.linalg.norm(residual)))
        if betas[-1] < _ROUNDING * a.size:  # Every distinct eigenvalue has been found.
            found = _ritz(alphas, betas, a.size)
            return found._replace(error=_ROUNDING * a.size * found.highest)
        before, vector = vector, residual / betas[-1]
        if len(alphas) < _FEWEST_STEPS:
            runtime.control.check()
        elif runtime.control.seconds_left() <= 0:
            break
        elif len(alphas) % _FEWEST_STEPS == 0:
            found = _ritz(alphas, betas, a.size)
            if found.lowest > found.error:
                return found
    return _ritz(alphas, betas, a.size)


def _ritz(alphas: list[float], betas: list[float], size: int) -> _Spectrum:
    """After k steps, an end is off by over ε times the spread with a chance below 1.648·√size·exp(−√ε·(2k − 1))."""
    values = eigvalsh_tridiagonal(np.array(alphas), np.array(betas[1:-1]))
    epsilon = (math.log(1.648 * math.sqrt(size) / _RISK) / (2 * len(alphas) - 1)) ** 2
    spread = (values[-1] - values[0]) / (1 - 2 * epsilon)
    return _Spectrum(values[0], values[-1], epsilon * spread)


def _factorises(a: Sparse, dtype: type, planner: Planner, runtime: Runtime) -> bool:
    """False also where there is no time or no room to find out."""
    if runtime.control.seconds_left() < _ORDERING_SECONDS * a.nnz or not runtime.budget.allows(_ORDERING_BYTES * a.nnz):
        return False
    tree = planner.tree(a, 1)
    if not runtime.budget.allows(factor.size_in_bytes(tree, dtype, runtime.threads.workers)):
        return False
    runtime.control.check()
    cholesky = factor.Factor(a, tree, dtype, runtime)
    try:
        cholesky.factorise(cholesky.slots(a.rows(), a.indices), a.data)
    except Indefinite:
        return False
    return True
