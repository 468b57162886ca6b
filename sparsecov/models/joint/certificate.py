"""The certificate of one part's matrices, from those alone: each W comes afresh from a factorisation.

kkt is the largest entry of the minimum-norm subgradient g, each divided by √((Sii + Λii)(Sjj + Λjj)) of its group.
The matrices Wk + gk / wk are dual feasible together, so the gap is the weighted sum of the groups' own bounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.certify import NOT_DEFINITE
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.gap import gap_bound
from sparsecov.linalg import factor, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.joint.coupling import subgradients
from sparsecov.models.joint.problem import JointPart, Matrices
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import stripes

# Dense matrices are held in float32 from this size on, unless the tolerance is finer than this.
_SINGLE_SIZE, _SINGLE_TOLERANCE = 1000, 1e-5
# The relative error of a factorisation, before it is magnified by the condition of A.
_EPSILON = 1e-15
# What a factor and the work on it usually take, for each entry of a dense matrix.
_FACTOR_BYTES = 6


class PairSurvey(NamedTuple):
    """The pairs of some rows that are nonzero or may violate, with g as pairs × groups.

    `linear` is their share of the objective, apart from the determinants.
    """

    first: np.ndarray
    second: np.ndarray
    g: np.ndarray
    kkt: float
    linear: float


def precision_for(size: int, tol: float) -> type:
    return np.float32 if size >= _SINGLE_SIZE and tol >= _SINGLE_TOLERANCE else np.float64


def size_in_bytes(groups: int, size: int, tol: float) -> int:
    """What solving a part takes: each group's W and S for the engine and W for the certificate, and one factor."""
    return size**2 * (3 * groups * np.dtype(precision_for(size, tol)).itemsize + _FACTOR_BYTES)


def fill_inverse(a: sp.csr_array, w: np.ndarray, runtime: Runtime) -> float:
    """Write A⁻¹ into the left of `w`, and return log det A. Raises `Indefinite`."""
    if not np.isfinite(a.data).all() or not (a.diagonal() > 0).all():
        raise Indefinite
    factors = factor.factorise(sparse.from_scipy(a), runtime)
    factors.fill_inverse(w, runtime)
    return factors.log_det


def certify_part(part: JointPart, matrices: Matrices, tol: float, runtime: Runtime) -> Certificate:
    p, shares, dtype = part.size, part.coupling.shares, np.dtype(precision_for(part.size, tol))
    runtime.budget.require(len(shares) * p * p * dtype.itemsize, f"the certificate of {p:,} variables in all groups")
    inverses = np.zeros((len(shares), p, p), dtype)
    try:
        log_dets = [fill_inverse(a, w, runtime) for a, w in zip(matrices, inverses, strict=True)]
    except Indefinite:
        return NOT_DEFINITE

    def scan(_: int, rows: slice) -> PairSurvey:
        runtime.control.check()
        return survey(part, matrices, np.arange(rows.start, rows.stop), list(inverses[:, rows, : rows.stop]), True)

    found = runtime.threads.each(scan, stripes(p))
    error = math.hypot(*(share * _error(a, w) for share, a, w in zip(shares, matrices, inverses, strict=True)))
    kkt = max(each.kkt for each in found) + error / part.variance.min()
    objective = math.fsum(each.linear for each in found) - float(shares @ log_dets)
    gap = _gap(matrices, shares, found, error, runtime) if kkt < 1 else math.nan
    return Certificate(float(kkt), objective + part.objective_offset, gap)


def survey(
    part: JointPart, matrices: Matrices, rows: np.ndarray, inverses: Sequence[np.ndarray], lower: bool = False
) -> PairSurvey:
    """`inverses` has these `rows` of each W. With `lower` they end at the diagonal, and only pairs up to it count."""
    columns, own = slice(0, inverses[0].shape[1]), np.arange(len(rows))
    weights = part.weight_block(rows, columns)
    weights[own, rows] = 0
    free, held = np.zeros(weights.shape, bool), [a[rows][:, columns] for a in matrices]
    for entries, a, w in zip(part.entries, held, inverses, strict=True):
        gradient = entries.block(rows, columns)
        gradient -= w
        free |= np.abs(gradient, out=gradient) > weights
        free[a.nonzero()] = True
    free[own, rows] = True
    place, second = np.divmod(np.flatnonzero(free), np.size(free, 1))
    if lower:
        place, second = place[second <= rows[place]], second[second <= rows[place]]
    first, weight = rows[place], weights[place, second]
    if np.isinf(weight).any():
        return PairSurvey(first, second, np.empty(0), math.inf, math.inf)

    off = first != second
    values = np.column_stack([a[place, second] for a in held])
    s = np.column_stack([entries.at(first, second) for entries in part.entries])
    s[~off] = part.variance[:, first[~off]].T
    unit = off * part.unit[first] * part.unit[second]
    g = subgradients(part.coupling, values, s - np.column_stack([w[place, second] for w in inverses]), weight, unit)
    kkt = (abs(g).T / np.sqrt(part.variance[:, first] * part.variance[:, second])).max()
    terms = (s * values + weight[:, None] * abs(values)) @ part.coupling.shares
    terms += part.coupling.strength * unit * part.coupling.penalty(values)
    return PairSurvey(first, second, g, float(kkt), float(terms @ (1.0 + off)))


def _error(a: sp.csr_array, w: np.ndarray) -> float:
    """An estimate of the rounding error of an entry of W, as it was computed and as it is held."""
    longest = float(np.einsum("ij,ij->i", w, w).max())
    return _EPSILON * abs(a).sum(axis=1).max() * longest + float(np.finfo(w.dtype).eps * w.diagonal().max())


def _gap(matrices: Matrices, shares: np.ndarray, found: list[PairSurvey], error: float, runtime: Runtime) -> float:
    first, second, g = map(np.concatenate, zip(*((each.first, each.second, each.g) for each in found), strict=True))
    total = 0.0
    for a, share, own in zip(matrices, shares, g.T, strict=True):
        subgradient = sparse.symmetric(a.shape[0], first, second, own / share)
        total += share * gap_bound(sparse.from_scipy(a), subgradient, error / share, runtime)
    return float(total)
