"""Signs that the test misses edges, or that it finds more false ones than it should."""

import math

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.data import variable_label
from sparsecov.runtime.events import Notice
from sparsecov.selection.inference.discoveries import Discoveries
from sparsecov.selection.path import Walk

# With fewer samples than this times log p, even a chain of correlations of 0.5 gives hardly an edge.
_SAMPLES_PER_LOG = 12
# A variable is crowded with this times √n edges in the first fit; or with √n, if none of them is significant.
_CROWDED = 3
# An edge whose z in the refit is below this would not pass even as the only test.
_CONFIRMED = 2
_NAMED = 5


def of_samples(walk: Walk, testable: np.ndarray) -> None:
    n, varies, emit = walk.independent_samples, ~walk.covariance.constant, walk.runtime.emit
    p = int(varies.sum())
    if n < _SAMPLES_PER_LOG * math.log(max(2, p)):
        text = f"{n:,.0f} independent samples are few for a test of all pairs of {p:,} variables"
        emit(Notice(f"{text}: --fdr will miss all but the strongest edges, so an absent edge says little"))
    if (untestable := varies & ~testable).any():
        text = f"the variance of {_some(walk, untestable)} lies in three samples or fewer"
        emit(Notice(f"{text}, which cannot be tested: they get no edges; for outliers, try --transform nonparanormal"))


def of_crowding(walk: Walk, first_fit: sp.csr_array, found: Discoveries) -> None:
    """The test rests on each variable having far fewer than √n edges."""
    most, degree = int(math.sqrt(walk.independent_samples)), np.diff(first_fit.indptr) - 1
    unlinked = np.ones(len(degree), bool)
    unlinked[found.first] = unlinked[found.second] = False
    if (crowded := degree > np.where(unlinked, most, _CROWDED * most)).any():
        text = (
            f"the first fit gives over {most:,} edges to {_some(walk, crowded)}, a sign of hubs or strong factors: "
            "there --fdr misses edges, and may exceed its rate; try --select ebic-refit, or --remove-factors"
        )
        walk.runtime.emit(Notice(text))


def of_bias(walk: Walk, refit: sp.csr_array, rate: float, lam: float) -> None:
    """An edge that is significant by chance stays so in the refit. One that is due to the shrinkage fades there."""
    upper, root = sp.triu(refit, k=1, format="coo"), np.sqrt(refit.diagonal())
    z = math.sqrt(walk.independent_samples) * upper.data / (root[upper.row] * root[upper.col])
    if (faded := np.count_nonzero(abs(z) < _CONFIRMED)) > rate * upper.nnz:
        text = (
            f"{faded:,} of the {upper.nnz:,} significant edges are next to 0 in the refit, so more than {rate:g} of "
            "them may be false: among strongly correlated variables the first fit shrinks too much for the test; "
            f"try --lambda {lam / 3:.2g}"
        )
        walk.runtime.emit(Notice(text))


def _some(walk: Walk, which: np.ndarray) -> str:
    found = np.flatnonzero(which)
    names = [variable_label(walk.covariance.names, index) for index in found[:_NAMED]] + ["…"] * (len(found) > _NAMED)
    return f"{len(found):,} variable{'s' * (len(found) > 1)} ({', '.join(names)})"
