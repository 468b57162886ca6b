"""The joint problem in plain dense NumPy. Nothing here uses sparsecov."""

from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import lsq_linear


def links(coupling, groups):
    return [*(combinations(range(groups), 2) if coupling == "fused" else pairwise(range(groups)))]


def least_subgradient(coupling, x, gradient, weights, strength):
    """At one pair. What a zero or a tie leaves free is chosen by bounded least squares."""
    eye = np.eye(len(x))
    g = gradient + np.where(x != 0, weights, 0) * np.sign(x)
    free = [(eye[k], weights[k]) for k in np.flatnonzero(x == 0)]
    if coupling == "group" and not x.any():
        rest = np.sign(g) * np.maximum(abs(g) - weights, 0)
        return rest * max(0, 1 - strength / max(np.linalg.norm(rest), 1e-300))
    if coupling == "group":
        g = g + strength * x / np.linalg.norm(x)
    for k, m in [] if coupling == "group" else links(coupling, len(x)):
        g = g + strength * np.sign(x[k] - x[m]) * (eye[k] - eye[m])
        free += [(eye[k] - eye[m], strength)] * bool(x[k] == x[m])
    if not (free := [(direction, bound) for direction, bound in free if bound > 0]):
        return g
    directions, bounds = map(np.array, zip(*free, strict=True))
    return g + directions.T @ lsq_linear(directions.T, -g, (-bounds, bounds), "bvls", tol=1e-14).x


def judge_joint(covariances, weights, precisions, coupling, strength, shares=None):
    """kkt and the objective, of matrices that must be exactly symmetric and positive definite."""
    s, a = np.array(covariances), np.array([each.toarray() for each in precisions])
    shares = np.ones(len(a)) if shares is None else shares
    assert np.array_equal(a, a.transpose(0, 2, 1))
    log_dets = 2 * np.log(np.linalg.cholesky(a).diagonal(axis1=1, axis2=2)).sum(axis=1)
    gradient = shares[:, None, None] * (s - np.linalg.inv(a))
    unit, kkt = (s.diagonal(axis1=1, axis2=2) + weights.diagonal()) ** -0.5, 0.0
    for i, j in zip(*np.triu_indices(len(weights)), strict=True):
        x, own = a[:, i, j], shares * weights[i, j]
        if x.any() or (abs(gradient[:, i, j]) > own).any():
            g = least_subgradient(coupling, x, gradient[:, i, j], own, strength * (i != j))
            kkt = max(kkt, (abs(g) * unit[:, i] * unit[:, j]).max())
    off = a * (1 - np.eye(len(weights)))
    differences = sum(abs(off[k] - off[m]).sum() for k, m in links(coupling, len(a)))
    together = np.linalg.norm(off, axis=0).sum() if coupling == "group" else differences
    linear = (s * a + np.where(a != 0, weights, 0) * abs(a)).sum(axis=(1, 2))
    return kkt, shares @ (linear - log_dets) + strength * together
