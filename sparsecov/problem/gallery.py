"""Sparse precision matrices with known graphs, and exact Gaussian samples of them."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu

_VALUES_AT_ONCE = 2**22


def chain(p: int, rng: np.random.Generator) -> sp.csr_array:
    """1.25 on the diagonal and −0.5 beside it."""
    first = np.arange(p - 1)
    return _symmetric(np.full(p, 1.25), first, first + 1, -0.5)


def lattice(p: int, rng: np.random.Generator) -> sp.csr_array:
    """A square grid, filled row by row: 1.25 on the diagonal and −0.25 for each of up to four neighbours."""
    side, nodes = math.isqrt(p - 1) + 1, np.arange(p)
    across, down = nodes[:-1][nodes[1:] % side != 0], nodes[: max(0, p - side)]
    return _symmetric(np.full(p, 1.25), np.r_[across, down], np.r_[across + 1, down + side], -0.25)


def random(p: int, rng: np.random.Generator) -> sp.csr_array:
    """About 1.5·p edges of ±0.5 between random pairs. The diagonal exceeds the rest of its row by 0.25."""
    ends = np.sort(rng.integers(p, size=(3 * p // 2, 2)), axis=1)
    first, second = _distinct(ends[ends[:, 0] != ends[:, 1]], p)
    degree = np.bincount(np.r_[first, second], minlength=p)
    return _symmetric(0.25 + 0.5 * degree, first, second, rng.choice([-0.5, 0.5], len(first)))


def planar(p: int, rng: np.random.Generator) -> sp.csr_array:
    """The Laplacian of a Delaunay triangulation of random points in a square, whose border is held at zero."""
    from scipy.spatial import Delaunay

    steps = np.linspace(0, 1, math.isqrt(p) + 1, endpoint=False)
    low, high = np.zeros_like(steps), np.ones_like(steps)
    border = np.c_[np.r_[steps, high, 1 - steps, low], np.r_[low, steps, high, 1 - steps]]
    starts, neighbours = Delaunay(np.r_[rng.random((p, 2)), border]).vertex_neighbor_vertices
    degree = np.diff(starts[: p + 1])
    first, second = np.repeat(np.arange(p), degree), neighbours[: starts[p]]
    inside = (first < second) & (second < p)
    return _symmetric(degree.astype(float), first[inside], second[inside], -1.0)


KINDS = {"chain": chain, "random": random, "planar": planar, "lattice": lattice}


def simulate(kind: str, p: int, n: int, seed: int = 0) -> tuple[sp.csr_array, Iterator[np.ndarray]]:
    """A precision matrix A, and n samples of N(0, A⁻¹) that come a few rows at a time."""
    rng = np.random.default_rng(seed)
    precision = KINDS[kind](p, rng)
    # The factor of a random graph fills in, but the graph is well conditioned.
    solve = _iterative_solver(precision) if kind == "random" else _direct_solver(precision)
    return precision, _samples(_square_root(precision), solve, n, rng)


def _distinct(ends: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.unique(ends[:, 0] * p + ends[:, 1]), p)


def _symmetric(diagonal: np.ndarray, first: np.ndarray, second: np.ndarray, values: np.ndarray | float) -> sp.csr_array:
    ends = first.astype(np.int32), second.astype(np.int32)
    upper = sp.csr_array((np.broadcast_to(values, len(first)), ends), shape=(len(diagonal),) * 2)
    return (upper + upper.T + sp.diags_array(diagonal)).tocsr().sorted_indices()


def _square_root(precision: sp.csr_array) -> sp.csr_array:
    """B with B Bᵀ = A, for a diagonally dominant A: a column for each edge, and one for what each diagonal has left."""
    edges = sp.triu(precision, k=1, format="coo")
    root, columns = np.sqrt(abs(edges.data)), np.tile(np.arange(edges.nnz), 2)
    entries = np.r_[root, root * np.sign(edges.data)], (np.r_[edges.row, edges.col], columns)
    incidence = sp.csr_array(entries, shape=(precision.shape[0], edges.nnz))
    left = sp.diags_array(np.sqrt(2 * precision.diagonal() - abs(precision).sum(axis=1)))
    return sp.hstack([incidence, left], format="csr")


def _direct_solver(precision: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    return splu(precision.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def _iterative_solver(precision: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Conjugate gradients with a unit diagonal, on all the columns as one long vector."""
    scale = precision.diagonal()[:, None] ** -0.5
    unit = (precision * scale * scale.T).tocsr()

    def solve(right: np.ndarray) -> np.ndarray:
        each = LinearOperator((right.size,) * 2, lambda x: (unit @ x.reshape(right.shape)).ravel(), dtype=float)
        return scale * cg(each, (scale * right).ravel(), rtol=1e-7)[0].reshape(right.shape)

    return solve


def _samples(
    root: sp.csr_array, solve: Callable[[np.ndarray], np.ndarray], n: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """For a standard normal z, B z has the covariance A, so A⁻¹ B z has the covariance A⁻¹."""
    step = max(1, _VALUES_AT_ONCE // root.shape[1])
    for start in range(0, n, step):
        yield solve(root @ rng.standard_normal((min(step, n - start), root.shape[1])).T).T
