"""`--missing pairwise`: each Sij from the samples that have both variables, about their means over those samples."""

from collections.abc import Iterable

import numpy as np

from sparsecov.problem.data import Moments, hold, is_tall, mirror_lower
from sparsecov.problem.preparation.pieces import piece_size
from sparsecov.problem.preparation.tally import ROUNDING, VariableTally
from sparsecov.problem.source import Block, Source, from_array, variable_label
from sparsecov.runtime import blas
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Control
from sparsecov.runtime.events import Notice, Progress

# A correlation from fewer samples than this is mostly chance. From two it is always ±1.
_FEW_SHARED = 10
# The arrays of a stripe of S: six sums, and what is worked out from them.
_ARRAYS_PER_STRIPE = 14
_STRIPE_OF_HELD = 256


def pairwise_moments(source: Source, runtime: Runtime, correlations: bool) -> Moments | None:
    """None if no value is missing. A pair that has no two samples in common, or is constant in them, gets 0.

    With `correlations`, Sij is the pair's correlation times the two variables' deviations over all their samples, so
    that standardising gives that correlation. Otherwise it is the pair's covariance.
    """
    n, p = source.shape
    tally = VariableTally.of(source, runtime)
    if (tally.count == n).all():
        return None
    runtime.budget.require(8 * p * (p + _ARRAYS_PER_STRIPE), f"the pairwise S of {p:,} variables", "--missing mean")
    matrix = np.full((p, p), 0.0)  # Written to, so that the budget counts it.
    streams = source.by_rows and is_tall(n, p)
    rows = source if streams else from_array(hold(source, runtime, gaps=True).T)
    height = max(1, runtime.budget.available() // (2 * 8 * _ARRAYS_PER_STRIPE * p))
    height = height if streams else min(height, _STRIPE_OF_HELD)
    deviation, size = np.sqrt(tally.variance), piece_size(runtime) // 2
    scarce, example = 0, (0, 0)
    clock = Stopwatch()
    with blas.threads(runtime.threads.workers):
        for top in range(0, p, height):
            stripe = slice(top, end := min(p, top + height))
            shared, covariance, correlation = _stripe(rows.blocks(size), stripe, tally.mean, runtime.control)
            scales = np.outer(deviation[stripe], deviation[:end])
            matrix[stripe, :end] = correlation * scales if correlations else np.where(scales > 0, covariance, 0)
            if (few := np.argwhere(np.tril((shared < min(_FEW_SHARED, n / 2)) & (scales > 0), top - 1))).size:
                scarce, example = scarce + len(few), (few[0, 1], top + few[0, 0])
            runtime.emit(Progress("preparing", end**2, p**2))
    mirror_lower(matrix)
    np.fill_diagonal(matrix, tally.variance)
    if scarce:
        pair = " and ".join(variable_label(source.names, int(index)) for index in example)
        text = f"pairs of variables with fewer than {_FEW_SHARED} samples in common have an Sij that is mostly chance"
        runtime.emit(Notice(f"{text} ({scarce:,}, such as {pair}); leave out those with few values by --min-nonzero"))
    return Moments(matrix, tally.mean, n, "", True, source.names, seconds=clock.seconds())


def _stripe(
    blocks: Iterable[Block], stripe: slice, mean: np.ndarray, control: Control
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, covariances and correlations of the variables of `stripe` with all those up to its end."""
    end = stripe.stop
    shared, products, own, other, own_squares, other_squares = np.zeros((6, end - stripe.start, end))
    for block in blocks:
        control.check()
        values = block.values[:, :end] - mean[:end]
        absent = np.isnan(values)
        values[absent] = 0
        known, squares = 1.0 - absent, values**2
        shared += known[:, stripe].T @ known
        products += values[:, stripe].T @ values
        own += values[:, stripe].T @ known
        other += known[:, stripe].T @ values
        own_squares += squares[:, stripe].T @ known
        other_squares += known[:, stripe].T @ squares
    count = np.maximum(shared, 1)
    products -= own * other / count
    own_scatter, other_scatter = own_squares - own**2 / count, other_squares - other**2 / count
    varies = (own_scatter > ROUNDING * own_squares) & (other_scatter > ROUNDING * other_squares)
    products[~varies] = 0
    lengths = np.sqrt(np.where(varies, own_scatter, 1)) * np.sqrt(np.where(varies, other_scatter, 1))
    return shared, products / count, np.clip(products / lengths, -1, 1)
