"""The whole of `--fdr`: a first fit, the test of every pair, and the unpenalised fit on the edges that pass."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import UNKNOWN
from sparsecov.models.lasso.forecast import warn_if_dense
from sparsecov.models.solution import INFERENCE, Arrays, Solution
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.runtime.context import ignore
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.runtime.events import Notice
from sparsecov.selection import grid
from sparsecov.selection.choose import Chosen
from sparsecov.selection.inference import cautions
from sparsecov.selection.inference.discoveries import Discoveries, discover
from sparsecov.selection.inference.statistic import Standardised, statistic_of
from sparsecov.selection.path import Walk

# Where the refit does not exist, this share of each variance is added to it. Less would make the fit slow.
_RIDGE = 0.05


def with_fdr(walk: Walk, samples: Samples, rate: float, lam: float | None, *, time_series: bool) -> Chosen:
    """`lam` is that of the first fit. A run that is stopped before the test is done returns that fit."""
    lam = first_lambda(walk) if lam is None else lam
    pilot = _pilot_of(walk, samples)
    warn_if_dense(pilot.covariance, lam, walk.runtime)
    first = pilot.step(lam)
    pilot.screened = None
    try:
        if first.stopped:
            raise Stopped(first.solution.status)
        found = _test(pilot, samples, first.solution.precision, grid.possible_edges(walk), rate, time_series)
    except Stopped as stop:
        return Chosen(lam, _untested(walk, pilot, first.solution, stop.status))
    solution = _fit_on(walk, Pairs(found.first, found.second), _in_units_of(walk, pilot, first.solution), lam)
    if solution.status == Status.CONVERGED:
        cautions.of_bias(walk, solution.precision, rate, lam)
    return Chosen(lam, replace(solution, arrays=_arrays_of(found, solution.precision)))


def first_lambda(walk: Walk) -> float:
    """√(2·log p / n), about the largest correlation that a variable has by chance."""
    p = int(np.count_nonzero(~walk.covariance.constant))
    return math.sqrt(2 * math.log(max(2, p)) / walk.independent_samples)


def _pilot_of(walk: Walk, samples: Samples) -> Walk:
    """The problem of the first fit. It is standardised, so that the test does not depend on the units.

    Variables that cannot be tested count as constant there. Those that share an outlier would form huge cliques.
    """
    covariance, start = walk.covariance, walk.start
    if not walk.settings.standardize:
        covariance = covariance_of(samples, replace(walk.runtime, emit=ignore))
        start = None if start is None else _rescaled(start, covariance.scale)
    testable = Standardised(samples, covariance).testable()
    cautions.of_samples(walk, testable)
    if not (testable | covariance.constant).all():
        covariance = replace(covariance, entries=covariance.entries.subset(slice(None), testable), constant=~testable)
    return walk if covariance is walk.covariance else replace(walk, covariance=covariance, start=start)


def _test(
    pilot: Walk, samples: Samples, precision: sp.csr_array, pairs: int, rate: float, time_series: bool
) -> Discoveries:
    covariance, runtime = pilot.covariance, pilot.runtime
    n = covariance.effective_samples or samples.n_samples
    statistic = statistic_of(Standardised(samples, covariance), precision, n, runtime, time_series=time_series)
    found = discover(statistic, pilot.penalty.weights(covariance.n_variables, runtime.budget), pairs, rate, runtime)
    cautions.of_crowding(pilot, precision, found)
    return found


def _fit_on(walk: Walk, edges: Pairs, first: Solution, lam: float) -> Solution:
    try:
        return walk.refit(first, edges)
    except NoMinimiserError:
        text = (
            f"the {len(edges):,} significant edges have no unpenalised fit, as when variables are duplicates or "
            f"samples few; the edges are kept, and the matrix is the fit on them with each variance {_RIDGE:.0%} larger"
        )
        walk.runtime.emit(Notice(text))
    each = np.arange(walk.covariance.n_variables, dtype=edges.first.dtype)
    weights = np.r_[np.zeros(len(edges)), _RIDGE * walk.covariance.diagonal]
    overrides = Pairs(np.r_[edges.first, each], np.r_[edges.second, each], weights)
    ridge = Penalty(lam, penalize_diagonal=False, overrides=overrides, support=edges)
    return replace(walk.solve(ridge, first.precision).after(first), penalty=ridge, figures={"ridge": _RIDGE})


def _untested(walk: Walk, pilot: Walk, first: Solution, status: Status) -> Solution:
    text = "the run stopped before the test was done; this is the first fit, whose edges have no false discovery rate"
    walk.runtime.emit(Notice(text))
    return replace(_in_units_of(walk, pilot, first), status=status)


def _in_units_of(walk: Walk, pilot: Walk, first: Solution) -> Solution:
    if pilot is walk:
        return first
    precision = _rescaled(first.precision, walk.covariance.scale / pilot.covariance.scale)
    return replace(first, precision=precision, certificate=UNKNOWN)


def _rescaled(precision: sp.csr_array, factors: np.ndarray) -> sp.csr_array:
    rows, columns = precision.tocoo().coords
    values = precision.data * (factors[rows] * factors[columns])
    return sp.csr_array((values, precision.indices, precision.indptr), precision.shape)


def _arrays_of(found: Discoveries, precision: sp.csr_array) -> Arrays:
    """z, p and q on the edges of `precision`, which are all that were found unless its fit was stopped."""
    ends = np.r_[found.first, found.second], np.r_[found.second, found.first]
    # Counted from 1, since a product drops zeros.
    positions = sp.csr_array((np.tile(np.arange(1, len(found.z) + 1), 2), ends), precision.shape)
    kept = (positions * (precision != 0)).tocsr().sorted_indices()
    return {
        path: sp.csr_array((getattr(found, name)[kept.data - 1], kept.indices, kept.indptr), kept.shape)
        for name, path in INFERENCE.items()
    }
