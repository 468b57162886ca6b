"""The μ at which factors would enter, estimated by rough fits before any real work.

For a given A, the rank of the best L is the number of eigenvalues of S − A⁻¹ above μ. So each fit suggests the next μ
to try. Of many variables it takes a sample, and scales μ up in proportion.
"""

import math
from dataclasses import replace

import numpy as np

from sparsecov.models.lasso.solve import solve
from sparsecov.models.latent.solve import solve_latent
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Moments
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime, ignore

RANKS = 1, 2, 5, 10
_SAMPLED = 800
_ROUGH = Settings(tol=2e-2, max_iter=5)
_FITS_PER_RANK = 3
# The share by which a rank may be off for the search to end, and for its μ to be told at all.
_NEAR, _TOO_FAR = 0.2, 0.5


def entry_levels(covariance: Covariance, penalty: Penalty, seed: int, runtime: Runtime) -> dict[int, float]:
    """A μ for about each of `RANKS` that can be reached. Pairs with weights of their own are taken as any other."""
    varying, runtime = np.flatnonzero(~covariance.constant), replace(runtime, emit=ignore)
    if len(varying) < 2:
        return {}
    chosen = np.sort(np.random.default_rng(seed).choice(varying, min(len(varying), _SAMPLED), replace=False))
    runtime.budget.require(48 * len(chosen) ** 2, "the forecast of the factors")
    s = covariance.entries.block(chosen, chosen)
    moments = Moments((s + s.T) / 2, np.zeros(len(s)), covariance.n_samples, "", not covariance.semidefinite)
    sample, plain = covariance_of(moments, runtime, standardize=False), Penalty(penalty.lam, penalty.penalize_diagonal)

    values = _unexplained(s, solve(sample, plain, _ROUGH, runtime))
    ranks: dict[float, int] = {}
    levels: dict[int, float] = {}
    if values[0] <= 0:
        return {}
    ranks[values[0]] = 0
    for rank in (rank for rank in RANKS if rank < len(values)):
        for _ in range(_FITS_PER_RANK):
            fit = solve_latent(sample, plain, mu := _next_level(values, rank, ranks), _ROUGH, runtime)
            values, ranks[mu] = _unexplained(s, fit), int(fit.figures["rank"])
            if abs(ranks[mu] - rank) <= _NEAR * rank:
                break
        miss, mu = min((abs(found - rank), mu) for mu, found in ranks.items())
        if miss <= _TOO_FAR * rank and mu not in levels.values():
            levels[rank] = mu
    return {rank: float(mu) * len(varying) / len(chosen) for rank, mu in levels.items()}


def _unexplained(s: np.ndarray, fit: Solution) -> np.ndarray:
    """The eigenvalues of S − A⁻¹, the largest first."""
    return np.linalg.eigvalsh(s - np.linalg.inv(fit.precision.toarray()))[::-1]


def _next_level(values: np.ndarray, rank: int, ranks: dict[float, int]) -> float:
    """Between the two eigenvalues around `rank`, unless the `ranks` of the values that were tried rule that out."""
    low = max((mu for mu, found in ranks.items() if found > rank), default=0.0)
    high = min(mu for mu, found in ranks.items() if found < rank)
    guess = (values[rank - 1] + max(0.0, values[rank])) / 2
    return guess if low < guess < high else math.sqrt(low * high) or high / 2
