"""A start for an unpenalised fit, which is already the answer where the graph is a tree.

On a tree, A is the sum of the inverses of the edges' 2 × 2 covariances, less what that counts twice. With r for the
correlations, Aij = −r / (1 − r²) and Aii = 1 + Σ r² / (1 − r²). A cycle adds an error of about the product of its r.
"""

import numpy as np
import scipy.sparse as sp

from sparsecov.models.lasso.existence import SINGULAR
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Pairs


def refit_start(covariance: Covariance, edges: Pairs, otherwise: sp.csr_array) -> sp.csr_array:
    """That formula on the components where it is sure to be definite, and `otherwise` on the rest."""
    p, unit = covariance.n_variables, covariance.diagonal**-0.5
    r = covariance.entries.at(edges.first, edges.second) * unit[edges.first] * unit[edges.second]
    is_direct = _is_direct(p, edges, r)
    kept = is_direct[edges.first]
    first, second, r = edges.first[kept], edges.second[kept], r[kept]
    entries = -r / (1 - r * r)
    diagonal = is_direct + _sums(p, first, second, -r * entries)
    upper = sp.csr_array((entries * unit[first] * unit[second], (first, second)), (p, p))
    others = sp.diags_array(1.0 - is_direct)
    start = upper + upper.T + sp.diags_array(diagonal * unit**2) + others @ otherwise @ others
    return sp.csr_array(start).sorted_indices()


def _is_direct(p: int, edges: Pairs, r: np.ndarray) -> np.ndarray:
    """Which variables lie in a tree, or in a component where the formula is diagonally dominant."""
    from scipy.sparse.csgraph import connected_components  # Slow to load, and few runs need it.

    first, second = edges.first, edges.second
    count, labels = connected_components(sp.csr_array((np.ones(len(r)), (first, second)), (p, p)), directed=False)
    usable = np.ones(count, bool)
    usable[labels[_sums(p, first, second, abs(r) / (1 + abs(r))) >= 1]] = False
    usable |= np.bincount(labels[first], minlength=count) < np.bincount(labels)
    usable[labels[first[1 - r * r < SINGULAR]]] = False
    return usable[labels]


def _sums(p: int, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the edges of each variable."""
    return np.bincount(first, values, p) + np.bincount(second, values, p)
