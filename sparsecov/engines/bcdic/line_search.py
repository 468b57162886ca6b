"""The Armijo search of a block step, through the Schur complement (Treister and Turek).

D is nonzero only in the rows and columns I. With M = D_NIᵀ W_NI, the Schur complement of I in A + αD is

    (Id + αM) W_II⁻¹ (Id + αM)ᵀ + α D_II − α² D_NIᵀ W_NN D_NI.

log det(A + αD) − log det A is the log determinant of that plus log det W_II, and A + αD is definite when it is.
"""

import math

import numpy as np
from scipy.linalg import lapack

from sparsecov.certificate.free_set import COVARIANCE, Free
from sparsecov.engines import newton
from sparsecov.linalg.definite import Indefinite

_ARMIJO = 0.01
_SHRINK, _TRIALS = 0.6, 30
# A step must leave this share of the Schur complement in every direction. That allows for W being inexact, and
# keeps A away from singularity, where CG would crawl.
_MARGIN = 0.4


def step_length(w: np.ndarray, inner: int, free: Free, direction: newton.Direction) -> float:
    """α, or 0 if no step helps. I is the first `inner` variables of `w`."""
    if not direction.descent < 0:
        return 0.0
    # By self-concordance, a short step needs no search.
    square, descent = max(direction.square, 0.0), direction.descent
    if square < 0.5 and descent + square / (2 * (1 - math.sqrt(square))) <= _ARMIJO * descent:
        return 1.0

    size, (rows, columns) = len(w), free.ends.T
    d = np.zeros((size, inner), w.dtype)
    d[rows, columns] = direction.step
    d_ii, d_ni = d[:inner] + d[:inner].T - np.diag(d.diagonal()), d[inner:]
    product = d_ni.T @ w[inner:, :size]
    m, outer = product[:, :inner].astype(float), (product[:, inner:] @ d_ni).astype(float)
    root, failed = lapack.dpotrf(w[:inner, :inner].astype(float), lower=True)
    if failed:
        raise Indefinite
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    slope = inverse_root @ m.T
    before = inverse_root.T @ inverse_root
    log_det = 2 * np.log(inverse_root.diagonal()).sum()
    trace = float((newton.multiplicity(free) * free.figures[:, COVARIANCE]) @ direction.step)
    for alpha in _SHRINK ** np.arange(_TRIALS):
        half = inverse_root + alpha * slope
        after = half.T @ half + alpha * d_ii - alpha * alpha * outer
        if lapack.dpotrf(after - _MARGIN * before, lower=True, overwrite_a=True)[1]:
            continue
        gain = 2 * np.log(lapack.dpotrf(after, lower=True)[0].diagonal()).sum() - log_det
        if alpha * trace + newton.penalty_change(free, alpha * direction.step) - gain <= _ARMIJO * alpha * descent:
            return alpha
    return 0.0
