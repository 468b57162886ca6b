"""The Armijo search of a block step, through the Schur complement (Treister and Turek).

D is nonzero only in the rows and columns I. With M = D_NIᵀ W_NI, the Schur complement of I in A + αD is

    (Id + αM) W_II⁻¹ (Id + αM)ᵀ + α D_II − α² D_NIᵀ W_NN D_NI.

log det(A + αD) − log det A is the log determinant of that plus log det W_II, and A + αD is definite when it is.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sparsecov.certificate.free_set import GRADIENT, Free
from sparsecov.engines import newton
from sparsecov.linalg.definite import Indefinite

_ARMIJO = 0.01
_SHRINK, _TRIALS = 0.6, 30
# The largest tr(W D W D) of a step that may be taken without a search.
_SHORT_STEP = 0.5
# A step must leave this share of the Schur complement in every direction. That allows for W being inexact, and
# keeps A away from singularity, where CG would crawl.
_MARGIN = 0.4


def step_length(w: np.ndarray, inner: int, free: Free, direction: newton.Direction) -> float:
    """α, or 0 if no step helps. I is the first `inner` variables of `w`."""
    if not direction.descent < 0:
        return 0.0
    # By self-concordance, a short step needs no search.
    square, descent = max(direction.square, 0.0), direction.descent
    if square < _SHORT_STEP and descent + square / (2 * (1 - math.sqrt(square))) <= _ARMIJO * descent:
        return 1.0

    size = len(w)
    rows, columns = free.ends.T
    d = sp.csr_array((direction.step.astype(w.dtype), (columns, rows)), shape=(inner, size))
    d_ii = d[:, :inner].toarray()
    d_ii = d_ii + d_ii.T - np.diag(d_ii.diagonal())
    d_in = d[:, inner:]
    product = d_in @ w[inner:]
    m = product[:, :inner].astype(float)
    outer = (d_in @ product[:, inner:size].T).astype(float)
    root, failed = lapack.dpotrf(w[:inner, :inner].astype(float), lower=True)
    if failed:
        raise Indefinite
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    slope = inverse_root @ m.T
    before = inverse_root.T @ inverse_root
    log_det = 2 * np.log(inverse_root.diagonal()).sum()
    # S is G + W. With the W at hand in that sum, its error cancels from the first-order part of the change.
    covariance = free.figures[:, GRADIENT] + w[rows, columns]
    trace = float((newton.multiplicity(free) * covariance) @ direction.step)
    for alpha in _SHRINK ** np.arange(_TRIALS):
        half = inverse_root + alpha * slope
        after = half.T @ half + alpha * d_ii - alpha * alpha * outer
        if lapack.dpotrf(after - _MARGIN * before, lower=True, overwrite_a=True)[1]:
            continue
        gain = 2 * np.log(lapack.dpotrf(after, lower=True)[0].diagonal()).sum() - log_det
        if alpha * trace + newton.penalty_change(free, alpha * direction.step) - gain <= _ARMIJO * alpha * descent:
            return alpha
    return 0.0
