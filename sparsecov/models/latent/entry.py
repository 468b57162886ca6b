"""The μ at which factors would enter, estimated before any real work.

The first enters where μ falls below the largest eigenvalue of S − W, for the W of the plain fit. The others enter near
the next eigenvalues. A rough fit gives W; of many variables it takes a sample, and scales its eigenvalues up.
"""

from dataclasses import replace

import numpy as np

from sparsecov.models.lasso.solve import solve
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Moments
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime, ignore

RANKS = 1, 2, 5, 10
_SAMPLED = 1200
_ROUGH = 1e-2


def entry_levels(covariance: Covariance, penalty: Penalty, seed: int, runtime: Runtime) -> dict[int, float]:
    """A μ for about each of `RANKS` that can be reached. Pairs with weights of their own are taken as any other."""
    varying, runtime = np.flatnonzero(~covariance.constant), replace(runtime, emit=ignore)
    if not len(varying):
        return {}
    chosen = np.sort(np.random.default_rng(seed).choice(varying, min(len(varying), _SAMPLED), replace=False))
    runtime.budget.require(48 * len(chosen) ** 2, "the forecast of the factors")
    s = covariance.entries.block(chosen, chosen)
    s = (s + s.T) / 2
    sample = Moments(s, np.zeros(len(s)), covariance.n_samples, "", not covariance.semidefinite)
    plain = Penalty(penalty.lam, penalty.penalize_diagonal)
    fit = solve(covariance_of(sample, runtime, standardize=False), plain, Settings(tol=_ROUGH), runtime)
    values = np.linalg.eigvalsh(s - np.linalg.inv(fit.precision.toarray()))[::-1] * len(varying) / len(chosen)
    # Half way to the next eigenvalue, where the rank holds with most room on both sides.
    between = {rank: float(values[rank - 1] + max(0.0, values[rank])) / 2 for rank in RANKS if rank < len(values)}
    return {rank: mu for rank, mu in between.items() if values[rank - 1] > 0}
