"""Tall data that is stored sparse by variables is turned round, so that it can be reduced to S without being held."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import scipy.sparse as sp

from sparsecov.problem.data import is_tall
from sparsecov.problem.preparation.pieces import changed, each_piece
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Source, SparseBlock
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.memory import MIB

# A band of samples is held as pieces, as one matrix by columns and as one by rows, beside the work on it.
_BYTES_PER_ENTRY, _COPIES = 12, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class BySamples(PreparationStep):
    """The source is read once for each band of samples that the budget holds."""

    name = "by_samples"
    flag = "--memory"

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n, p = source.shape
        if source.by_rows or source.sparse_blocks is None or not is_tall(n, p):
            return source

        def sparse_blocks(size: int) -> Iterator[SparseBlock]:
            room = max(MIB, runtime.budget.available() - 8 * p * p) // (_BYTES_PER_ENTRY * _COPIES)
            first = 0
            while first < n:
                band = _band(source, first, room, runtime)
                height = max(1, size * band.shape[0] // (_BYTES_PER_ENTRY * max(1, band.nnz)))
                for start in range(0, band.shape[0], height):
                    yield SparseBlock(first + start, 0, band[start : start + height])
                first += band.shape[0]
                del band

        return changed(replace(source, sparse_blocks=sparse_blocks, by_rows=True), lambda piece: piece)


def _band(source: Source, first: int, room: int, runtime: Runtime) -> sp.csr_array:
    """As many samples from the `first` on as have at most `room` entries."""
    height = source.shape[0] - first
    parts: list[sp.csc_array] = []
    for piece in each_piece(source, runtime):
        parts.append(piece.values[first : first + height])
        while height > 1 and sum(part.nnz for part in parts) > room:
            height = (height + 1) // 2
            parts = [part[:height] for part in parts]
    return sp.hstack(parts, format="csc").tocsr()
