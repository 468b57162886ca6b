"""Which edges the groups of a joint fit share, and which are particular to one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

_VALUES_AT_ONCE = 2**19


class GroupEdges(NamedTuple):
    """Pairs that are an edge in some group. `partial_correlations` is pairs × groups, and 0 where there is none."""

    source: np.ndarray
    target: np.ndarray
    partial_correlations: np.ndarray


class Overlap(NamedTuple):
    """The numbers of pairs that are an edge in `some` group and in `every` one, and of those `particular` to each.

    `common` counts the edges of each two groups.
    """

    some: int
    every: int
    particular: np.ndarray
    common: np.ndarray


def group_edges(precisions: Sequence[sp.csr_array]) -> Iterator[GroupEdges]:
    """A few rows at a time, with the lower index first."""
    p, roots = precisions[0].shape[0], [np.sqrt(a.diagonal()) for a in precisions]
    stored = np.array([a.indptr for a in precisions], np.int64).sum(axis=0) * len(precisions)
    bounds = np.r_[0, np.flatnonzero(np.diff(stored[:-1] // _VALUES_AT_ONCE)) + 1, p].tolist()
    for top, bottom in pairwise(bounds):
        parts = [sp.triu(a[top:bottom], top + 1, format="coo") for a in precisions]
        own = [(part.row.astype(np.int64) + top) * p + part.col for part in parts]
        keys = np.unique(np.concatenate(own))
        values = np.zeros((len(keys), len(parts)))
        for k, (part, root) in enumerate(zip(parts, roots, strict=True)):
            values[np.searchsorted(keys, own[k]), k] = -part.data / (root[part.row + top] * root[part.col])
        yield GroupEdges(*np.divmod(keys, p), values)


def overlap_of(precisions: Sequence[sp.csr_array]) -> Overlap:
    groups = len(precisions)
    by_count, particular, common = np.zeros(groups + 1, int), np.zeros(groups, int), np.zeros((groups, groups), int)
    for edges in group_edges(precisions):
        present = (edges.partial_correlations != 0).astype(float)
        counts = present.sum(axis=1).astype(int)
        by_count += np.bincount(counts, minlength=groups + 1)
        particular += present[counts == 1].sum(axis=0).astype(int)
        common += (present.T @ present).astype(int)
    return Overlap(int(by_count.sum()), int(by_count[groups]), particular, common)
