"""The weights Λ: one default, and sparse exceptions to it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.runtime.memory import Budget

# What a named pair takes while the weights are resolved, and what it may take with the copies that a search keeps.
_RESOLVING_BYTES, _TOTAL_BYTES = 130, 250


@dataclass(frozen=True)
class Pairs:
    """Unordered pairs of variables by index, with a weight each where they override λ."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.first)

    def keys(self, p: int) -> np.ndarray:
        """One number for each pair, the same for (i, j) and (j, i)."""
        return np.minimum(self.first, self.second).astype(np.int64) * p + np.maximum(self.first, self.second)


@dataclass(frozen=True)
class Weights:
    """Λ, resolved: `default` off the diagonal, except where `exceptions` stores an entry, zeros included.

    `exceptions` is symmetric, sorted and has no diagonal. An infinite weight is a known zero.
    """

    default: float
    diagonal: np.ndarray
    exceptions: sp.csr_array

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The weights of the off-diagonal pairs (rows[k], columns[k])."""
        values = np.full(len(rows), self.default)
        if self.exceptions.nnz:
            wanted = rows.astype(np.int64) * len(self.diagonal) + columns
            position = np.minimum(np.searchsorted(self._keys, wanted), self.exceptions.nnz - 1)
            found = self._keys[position] == wanted
            values[found] = self.exceptions.data[position[found]]
        return values

    @cached_property
    def _keys(self) -> np.ndarray:
        listed = self.exceptions.tocoo()
        return listed.row.astype(np.int64) * len(self.diagonal) + listed.col


@dataclass(frozen=True)
class Penalty:
    """Λ as the user states it. `zeros` and `support` beat `overrides`, which beat `lam` times `factors`."""

    lam: float
    penalize_diagonal: bool = True
    overrides: Pairs | None = None
    zeros: Pairs | None = None
    support: Pairs | None = None
    factors: Pairs | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.lam) and self.lam >= 0):
            raise SettingError(f"lambda must be a finite number that is 0 or more, not {self.lam}")
        for noun, pairs in ("penalty", self.overrides), ("weight", self.factors):
            if pairs is not None and (pairs.values is None or not (pairs.values >= 0).all()):
                raise InputError(f"every {noun} must be a number that is 0 or more")
        if self.zeros is not None and (same := self.zeros.first[self.zeros.first == self.zeros.second]).size:
            raise InputError(f"variable {same[0]} is paired with itself among the zeros; a diagonal entry cannot be 0")

    @property
    def listed(self) -> int:
        """How many pairs are named, for whatever purpose."""
        return sum(
            len(pairs) for pairs in (self.overrides, self.zeros, self.support, self.factors) if pairs is not None
        )

    def with_lambda(self, lam: float) -> "Penalty":
        return replace(self, lam=lam)

    def overridden(self, pairs: Pairs | None, p: int, budget: Budget) -> "Penalty":
        """The same Λ but for the weights of `pairs`, with the factors turned into overrides at this λ."""
        self._require_room(budget, len(pairs or ()))
        keys, values = _overlaid(*self._own_weights(p), *_distinct(pairs, p))
        first, second = (ends.astype(np.int32) for ends in np.divmod(keys, p))
        return replace(self, overrides=Pairs(first, second, values), factors=None)

    def _own_weights(self, p: int) -> tuple[np.ndarray, np.ndarray]:
        """The keys and the weights of the overrides and the factors. An infinite factor holds even at λ = 0."""
        if self.factors is None:
            return _distinct(self.overrides, p)
        keys, factors = _distinct(self.factors, p)
        np.multiply(factors, self.lam, out=factors, where=np.isfinite(factors))
        return _overlaid(keys, factors, *_distinct(self.overrides, p))

    def _require_room(self, budget: Budget, more: int = 0) -> None:
        """A refusal advises a budget that will not be refused in turn."""
        count = self.listed + more
        if not budget.allows(_RESOLVING_BYTES * count):
            budget.require(_TOTAL_BYTES * count, f"the penalties of {count:,} pairs")

    def weights(self, p: int, budget: Budget) -> Weights:
        diagonal = np.full(p, float(self.lam) if self.penalize_diagonal else 0.0)
        if not self.listed and self.support is None:
            return Weights(float(self.lam), diagonal, sp.csr_array((p, p)))
        self._require_room(budget)
        keys, values = self._own_weights(p)
        on_diagonal = keys // p == keys % p
        if np.isinf(values[on_diagonal]).any():
            raise InputError("the penalty of a diagonal entry must be finite")
        diagonal[keys[on_diagonal] // p] = values[on_diagonal]
        keys, values = keys[~on_diagonal], values[~on_diagonal]
        default = float(self.lam)
        if self.support is not None:
            allowed = _distinct(self.support, p)[0]
            allowed = allowed[allowed // p != allowed % p]
            kept = np.isin(keys, allowed)
            keys, values = _overlaid(allowed, np.full(len(allowed), default), keys[kept], values[kept])
            default = math.inf
        zeros = _distinct(self.zeros, p)[0]
        keys, values = _overlaid(keys, values, zeros, np.full(len(zeros), math.inf))
        differs = values != default
        rows, columns = (part.astype(np.int32) for part in np.divmod(keys[differs], p))
        both = np.tile(values[differs], 2), (np.r_[rows, columns], np.r_[columns, rows])
        return Weights(default, diagonal, sp.csr_array(both, shape=(p, p)))


def unpenalised_on(precision: sp.csr_array) -> Penalty:
    """The problem that `--refit` solves: maximum likelihood on the graph of `precision`."""
    upper = sp.triu(precision, k=1, format="coo")
    return Penalty(0.0, support=Pairs(upper.row, upper.col))


def _distinct(pairs: Pairs | None, p: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys of `pairs`, each once, and their weights."""
    if pairs is None or len(pairs) == 0:
        return np.empty(0, np.int64), np.empty(0)
    ends = np.r_[pairs.first, pairs.second]
    if ends.min() < 0 or ends.max() >= p:
        raise InputError(
            f"a pair names variable {ends[(ends < 0) | (ends >= p)][0]}, but indices run from 0 to {p - 1}"
        )
    values = np.zeros(len(pairs)) if pairs.values is None else pairs.values.astype(float)
    keys, first, inverse = np.unique(pairs.keys(p), return_index=True, return_inverse=True)
    if (clash := np.flatnonzero(values != values[first][inverse])).size:
        k = clash[0]
        raise InputError(
            f"variables {pairs.first[k]} and {pairs.second[k]} have two penalties, "
            f"{values[first][inverse][k]:g} and {values[k]:g}; penalties must be symmetric"
        )
    return keys, values[first]


def _overlaid(
    keys: np.ndarray, values: np.ndarray, new: np.ndarray, new_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    merged, first = np.unique(np.r_[new, keys], return_index=True)
    return merged, np.r_[new_values, values][first]
