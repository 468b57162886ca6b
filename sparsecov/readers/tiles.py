"""The order in which to read a stored matrix, so that each of its chunks is read once."""

from collections.abc import Iterator

from sparsecov.problem.source import Block
from sparsecov.readers.stored import Stored, reading
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.memory import MIB, format_size

# Larger blocks are no faster.
_LARGEST_BLOCK = 32 * MIB
# No real data is this much larger dense than it is stored.
_HOLLOW = 10_000


def goes_by_rows(stored: Stored, runtime: Runtime) -> bool:
    """Whether to read whole samples: tall data gains by it, as long as one row of chunks is small."""
    n, p = stored.shape
    stripe = min(n, stored.chunks[0]) * p * stored.dtype.itemsize
    if stored.chunks[1] >= p:
        return True
    spare = runtime.budget.available() // 6
    limit = MIB if stored.sparse else spare if n >= 4 * p else min(spare, _LARGEST_BLOCK)
    return n >= p and stripe <= max(MIB, limit)


def blocks_of(stored: Stored, size: int, by_rows: bool, label: str, runtime: Runtime) -> Iterator[Block]:
    n, p = stored.shape
    if n * p == 0:
        return
    _refuse_hollow(stored, label, runtime)
    entries = max(1, min(size, _LARGEST_BLOCK) // 8)
    height, width = _tile(stored, entries, by_rows)
    for column in range(0, p, width):
        for row in range(0, n, height):
            runtime.control.check()
            if height * width > entries:
                runtime.budget.require(3 * height * width * stored.dtype.itemsize, f"the chunks of {label}")
            with reading(label):
                tile = stored.read(slice(row, min(n, row + height)), slice(column, min(p, column + width)))
            step = max(1, entries // tile.shape[1])
            for start in range(0, len(tile), step):
                yield Block(row + start, column, tile[start : start + step])


def _tile(stored: Stored, entries: int, by_rows: bool) -> tuple[int, int]:
    """Whole chunks, about `entries` in all. Tiles that span the samples fill the held matrix in one sweep."""
    n, p = stored.shape
    down, across = min(n, stored.chunks[0]), p if by_rows else min(p, stored.chunks[1])
    height = min(n, down * max(1, entries // (down * across)))
    return height, min(p, across * max(1, entries // (height * across)))


def _refuse_hollow(stored: Stored, label: str, runtime: Runtime) -> None:
    """Tall data streams in any budget, so a small file that declares an absurd shape would be read for ever."""
    n, p = stored.shape
    if stored.size is not None and 4 * n * p > max(runtime.budget.limit, _HOLLOW * stored.size):
        raise BudgetError(
            f"{label} declares {n:,} × {p:,} values, which is beyond the memory budget of "
            f"{format_size(runtime.budget.limit)}, but stores only {stored.size:,} bytes; check that it is complete"
        )
