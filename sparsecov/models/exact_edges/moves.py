"""What adding a pair, removing an edge or both does to the objective while the rest of A is held.

An entry moves either alone, as in the paper, or together with its two diagonal entries. The second never does
worse, is exact for a bridge, and cannot lose definiteness. Both depend only on the pair's 2 × 2 part of W.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsecov.models.exact_edges.graph import Dense
from sparsecov.runtime.compilation import kernel, subroutine

# In place of a position, for the variable outside the component at which a pair ends.
OUTSIDE = -1
# A singular matrix has no inverse to update, so an eigenvalue keeps at least this share of its size.
_SINGULAR = 1e-9


def pair_gain(s: Any, y: Any, first: Any, second: Any) -> Any:
    """The fall in the objective when [[first, y], [y, second]] in W is moved to [[1, s], [s, 1]]. Takes arrays."""
    determinant = first * second - y * y
    return (first + second - 2 * s * y) / determinant - 2 - np.log((1 - s * s) / determinant)


_pair_gain = subroutine(pair_gain)


class Removals(NamedTuple):
    """For each edge (i, j) set to zero: tr(S A) rises by `linear`, and det A is multiplied by `ratio`.

    The inverse becomes W + plus·u uᵀ + minus·v vᵀ, where u = Wᵢ + Wⱼ and v = Wᵢ − Wⱼ. A negative `ratio` means
    that A is left indefinite.
    """

    linear: np.ndarray
    ratio: np.ndarray
    plus: np.ndarray
    minus: np.ndarray


def removals(s: np.ndarray, values: np.ndarray, *, alone: bool) -> Removals:
    """`s` is W on the edges. The Schur complement of A on an edge has the eigenvectors (1, 1) and (1, −1)."""
    before = 1 / np.array([1 + s, 1 - s])
    diagonal = before[0] * before[1]
    off = -s * before[0] * before[1] - values
    moved = diagonal if alone else (1 + np.sqrt(1 + 4 * off * off)) / 2
    after = np.array([moved + off, moved - off])
    after = np.where(abs(after) < _SINGULAR * before, _SINGULAR * before, after)
    plus, minus = (before * before / after - before) / 2
    return Removals(2 * (moved - diagonal - values * s), (after / before).prod(axis=0), plus, minus)


@subroutine
def _entry_change(s: float, y: float, first: float, second: float, ratio: float) -> float:
    """The least 2θs − log(ratio·det(V + θE) / det V) over definite V + θE, from the pair's part of V⁻¹.

    V may be indefinite. The sum is definite when the pair's Schur complement is, and the rest of V.
    """
    determinant = first * second - y * y
    if not (first * ratio > 0 and second * ratio > 0 and determinant * ratio > 0):
        return math.inf
    product = first * second / (determinant * determinant)
    root = 1 + math.sqrt(1 + 4 * s * s * product)
    theta = y / determinant - 2 * s * product / root
    return 2 * s * theta - math.log(ratio * determinant * 2 * product / root)


@subroutine
def _after_removal(dense: Dense, removed: Removals, e: int, among: np.ndarray, out: np.ndarray) -> None:
    """The rows of `out` become u, v and the diagonal of the new inverse, at the positions `among`."""
    w, i, j = dense.w, dense.ends[e, 0], dense.ends[e, 1]
    plus, minus = removed.plus[e], removed.minus[e]
    for k in range(len(among)):
        u, v = w[i, among[k]] + w[j, among[k]], w[i, among[k]] - w[j, among[k]]
        out[0, k], out[1, k], out[2, k] = u, v, 1 + plus * u * u + minus * v * v


class Best(NamedTuple):
    """For each edge, the least `change` of the objective that was found, and the `pair` that would replace it."""

    change: np.ndarray
    pair: np.ndarray


@kernel
def best_pairs(dense: Dense, removed: Removals, near: np.ndarray, scratch: np.ndarray, best: Best) -> None:
    """Swaps with the diagonal, for each edge among the positions in its row of `near`. `scratch` has 3 rows."""
    s, w = dense.s, dense.w
    for e in range(len(dense.ends)):
        plus, minus = removed.plus[e], removed.minus[e]
        among = near[e]
        most = -math.inf
        _after_removal(dense, removed, e, among, scratch)
        for a in range(len(among)):
            for b in range(a):
                r, c = among[a], among[b]
                y = w[r, c] + plus * scratch[0, a] * scratch[0, b] + minus * scratch[1, a] * scratch[1, b]
                gain = _pair_gain(s[r, c], y, scratch[2, a], scratch[2, b])
                if gain > most:
                    most, best.pair[e, 0], best.pair[e, 1] = gain, r, c
        best.change[e] = removed.linear[e] - math.log(removed.ratio[e]) - most


@kernel
def best_entries(
    dense: Dense, removed: Removals, outside: float, every: np.ndarray, scratch: np.ndarray, best: Best
) -> None:
    """Swaps of one entry for another, where they lower `best`: over all pairs, and with an `outside` correlation.

    As log x ≤ x − 1, an addition to a definite matrix gains at most (s − y)² / (Yrr·Ycc − y²), which rules out
    nearly every pair.
    """
    s, w = dense.s, dense.w
    u, v, diagonal = scratch[0], scratch[1], scratch[2]
    for e in range(len(dense.ends)):
        plus, minus, linear, ratio = removed.plus[e], removed.minus[e], removed.linear[e], removed.ratio[e]
        _after_removal(dense, removed, e, every, scratch)
        loss = linear - math.log(ratio) if ratio > 0 else 0.0
        for r in range(len(w)):
            own, along, across, s_row, w_row = diagonal[r], plus * u[r], minus * v[r], s[r], w[r]
            if not own * ratio > 0:
                continue
            change = linear + _entry_change(outside, 0.0, own, 1.0, ratio)
            if change < best.change[e]:
                best.change[e], best.pair[e, 0], best.pair[e, 1] = change, r, OUTSIDE
            suspects = 0
            for c in range(r):  # Without a branch, so that it is vectorised.
                y = w_row[c] + along * u[c] + across * v[c]
                suspects += (s_row[c] - y) ** 2 >= loss * (own * diagonal[c] - y * y)
            for c in range(r if suspects else 0):
                y = w_row[c] + along * u[c] + across * v[c]
                if (s_row[c] - y) ** 2 >= loss * (own * diagonal[c] - y * y):
                    change = linear + _entry_change(s_row[c], y, own, diagonal[c], ratio)
                    if change < best.change[e]:
                        best.change[e], best.pair[e, 0], best.pair[e, 1] = change, r, c
