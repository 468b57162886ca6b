"""The optimality of an answer, recomputed in plain NumPy and SciPy. Nothing here comes from sparsecov."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu
from scipy.special import expit

ALL_COLUMNS_UP_TO = 3_200
FACTOR_UP_TO = 200_000
PANEL_ENTRIES = 2**24

Solver = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Verdict:
    """`kkt` is None for an answer that has none; `notes` name its faults, and say if only a sample was checked."""

    kkt: float | None
    nonzeros: int
    notes: tuple[str, ...] = ()


class IndefiniteError(Exception):
    """The matrix is not positive definite."""


def unit_rows(samples: np.ndarray) -> np.ndarray:
    """Z, with one row a variable, such that Z Zᵀ is the correlation matrix. A constant variable has a row of zeros."""
    z = samples.T.astype(np.float64, order="C")
    z -= z.mean(axis=1)[:, None]
    z /= np.maximum(np.sqrt(np.einsum("ij,ij->i", z, z)), np.finfo(float).tiny)[:, None]
    return z


def judge_precision(
    samples: np.ndarray, answer: sp.csr_array, lam: float, columns: int = 256, edges: int | None = None
) -> Verdict:
    """The largest entry of the minimum-norm subgradient, over 1 + λ, with the diagonal penalised.

    An unsymmetric answer is judged by its symmetric part. Of a large one, `columns` columns are checked. With
    `edges`, the answer must have that many, and is judged on its own graph.
    """
    p = samples.shape[1]
    if answer.shape != (p, p) or not np.isfinite(answer.data).all():
        return Verdict(None, answer.nnz, ("wrong shape or not finite",))
    notes = ["not symmetric"] if (answer - answer.T).count_nonzero() else []
    a = sp.csc_array((answer + answer.T) / 2)
    a.eliminate_zeros()
    if edges is not None and a.nnz != p + 2 * edges:
        return Verdict(None, a.nnz, (*notes, f"not {edges:,} edges"))
    chosen = _choose_columns(a, columns)
    if len(chosen) < p:
        notes.append(f"{len(chosen)} columns judged")
    try:
        solve = _direct_solver(a) if p <= FACTOR_UP_TO else _iterative_solver(a)
        z = unit_rows(samples)
        panels = np.array_split(chosen, -(-len(chosen) * p // PANEL_ENTRIES))
        worst = max(_worst_in_panel(z, a, solve, panel, lam, edges is not None) for panel in panels)
    except IndefiniteError:
        return Verdict(None, a.nnz, (*notes, "not positive definite"))
    return Verdict(worst / (1 + lam), a.nnz, tuple(notes))


def judge_weights(features: sp.csr_array, labels: np.ndarray, weights: np.ndarray, lam: float) -> Verdict:
    """The largest entry of the minimum-norm subgradient, over λ, for labels of ±1 and no intercept."""
    if weights.shape != features.shape[1:] or not np.isfinite(weights).all():
        return Verdict(None, weights.size, ("wrong shape or not finite",))
    gradient = features.T @ (-labels * expit(-labels * (features @ weights)))
    return Verdict(_worst_subgradient(gradient, weights, lam) / lam, int(np.count_nonzero(weights)))


def _worst_subgradient(gradient: np.ndarray, point: np.ndarray, lam: float) -> float:
    size = np.where(point == 0, np.abs(gradient) - lam, np.abs(gradient + lam * np.sign(point)))
    return float(size.max(initial=0.0))


def _worst_in_panel(
    z: np.ndarray, a: sp.csc_array, solve: Solver, panel: np.ndarray, lam: float, on_graph: bool
) -> float:
    identity = sp.eye_array(len(z), format="csc")[:, panel].toarray()
    covariance = np.where(identity, 1.0, z @ z[panel].T)
    gradient, point = covariance - solve(identity), a[:, panel].toarray()
    return _worst_subgradient(gradient * (point != 0) if on_graph else gradient, point, lam)


def _choose_columns(a: sp.csc_array, count: int) -> np.ndarray:
    """Every column of a small matrix; otherwise the fullest, where solvers err most, and a seeded draw of the rest."""
    p = a.shape[0]
    if p <= max(ALL_COLUMNS_UP_TO, count):
        return np.arange(p)
    fullest, rest = np.split(np.argsort(-np.diff(a.indptr), kind="stable"), [count // 4])
    return np.concatenate([fullest, np.random.default_rng(0).choice(rest, count - len(fullest), replace=False)])


def _direct_solver(a: sp.csc_array) -> Solver:
    """Eliminate down the diagonal: a symmetric matrix is positive definite if and only if every pivot is positive."""
    try:
        lu = splu(a, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as singular:
        raise IndefiniteError from singular
    if not np.array_equal(lu.perm_r, lu.perm_c) or lu.U.diagonal().min() <= 0:
        raise IndefiniteError
    return lu.solve


def _iterative_solver(a: sp.csc_array) -> Solver:
    """Conjugate gradients, which give up at the first direction of curvature that is not positive."""

    def product(vector: np.ndarray) -> np.ndarray:
        image = a @ vector
        if vector @ image <= 0 and vector.any():
            raise IndefiniteError
        return image

    def solve(right: np.ndarray) -> np.ndarray:
        return cg(LinearOperator(a.shape, product, dtype=float), right, rtol=1e-9)[0]

    # A random right-hand side has a part along every eigenvector, so it cannot converge past a negative one.
    solve(np.random.default_rng(0).standard_normal(a.shape[0]))
    return lambda panel: np.stack([solve(column) for column in panel.T], axis=1)
