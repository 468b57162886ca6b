"""What to change in a problem that has no minimiser. A λ is named only once it is proved to have one."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sparsecov.linalg import dense, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.lasso import indefinite
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, Weights
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import BudgetError
from sparsecov.screening.component import Component, stripes

AFTER_REFIT = "leave out --refit, or choose a larger --lambda, whose graph has fewer edges"
_OWN_PENALTIES = "the pairs that have penalties of their own"
# The first λ to try, as a share of a typical variance.
_LOWEST_SHARE = 0.005
_ROUND_NUMBERS = 1, 1.5, 2, 3, 5, 7
# The search for W keeps part of the penalty in reserve, so that the fit at the named λ is not nearly singular.
_USED_SHARE = 0.8
# Most values of λ fail on this many variables already.
_PILOT = 600


def remedy(covariance: Covariance, penalty: Penalty, runtime: Runtime) -> str:
    larger = "use a positive --lambda" if penalty.lam == 0 else "raise --lambda"
    if covariance.semidefinite:
        weights = penalty.with_lambda(1.0).weights(covariance.n_variables, runtime.budget)
        if weights.diagonal.all() or weights.exceptions.data.all():
            return larger
        return f"give a positive penalty to {_OWN_PENALTIES} of 0" + (f", and {larger}" if penalty.lam == 0 else "")
    if covariance.entries.is_dense:
        with suppress(BudgetError, Stopped):
            if (lam := _lambda_with_minimiser(covariance, penalty, runtime)) is None:
                return f"raise the penalties of {_OWN_PENALTIES}, since --lambda does not reach them"
            return f"raise --lambda to {lam:g}, which has one"
    return larger


def _lambda_with_minimiser(covariance: Covariance, penalty: Penalty, runtime: Runtime) -> float | None:
    p, entries = covariance.n_variables, covariance.entries
    peak = max(abs(entries.block(rows, slice(None))).max() for rows in stripes(p))
    lowest = max(penalty.lam, _LOWEST_SHARE * float(np.median(covariance.diagonal)))
    for lam in _round_numbers_above(lowest):
        component = _rescaled(covariance, penalty.with_lambda(lam).weights(p, runtime.budget))
        if indefinite.is_repairable(component, _USED_SHARE, runtime):
            return lam
        # Shrinking by the whole penalty removes noise; shrinking in proportion keeps strong factors definite.
        for share in 1.0, min(1.0, lam / peak):
            if all(_shrinking_repairs(component, size, share, runtime) for size in (min(p, _PILOT), p)):
                return lam
        if lam > p * peak:  # On the diagonal, this outweighs any row.
            break
    return None


def _round_numbers_above(lowest: float) -> Iterator[float]:
    for exponent in range(int(np.floor(np.log10(lowest))), 300):
        yield from (number for digit in _ROUND_NUMBERS if (number := float(f"{digit}e{exponent}")) > lowest)


def _rescaled(covariance: Covariance, weights: Weights) -> Component:
    """All the variables as one component."""
    p = covariance.n_variables
    unit = (covariance.diagonal + weights.diagonal) ** -0.5
    exceptions = sparse.from_scipy(weights.exceptions).submatrix(np.arange(p), unit)
    entries = covariance.entries.subset(slice(None), unit)
    return Component(entries, unit, weights.default, exceptions, sparse.empty(p), np.full(p, np.inf))


def _shrinking_repairs(component: Component, size: int, share: float, runtime: Runtime) -> bool:
    """Whether S is definite on the first `size` variables once each pair has lost `share` of itself, or Λij."""
    runtime.budget.require(8 * size**2 + dense.scratch_bytes(size), "a copy of S")
    part, w = component.part(np.arange(size)), np.empty((size, size))
    for rows in stripes(size):
        runtime.control.check()
        s, weights = part.covariance_rows(rows), part.weight_rows(rows)
        w[rows] = np.tril(s - np.clip(share * s, -weights, weights), rows.start)
    try:
        dense.cholesky(w, runtime)
    except Indefinite:
        return False
    return True
