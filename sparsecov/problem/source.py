"""A matrix that can be read piece by piece, whatever holds it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What is known of each sample, by the title of its column. A column is read when it is called: numbers, with NaN
# where one is missing, or text, with "".
Annotations = Mapping[str, Callable[[], np.ndarray]]


class Block(NamedTuple):
    """A dense piece of a matrix, of any real type and layout, and the position of its first entry."""

    row: int
    column: int
    values: np.ndarray


class SparseBlock(NamedTuple):
    """Whole rows of a matrix as CSR, or whole columns as CSC, and the position of their first entry."""

    row: int
    column: int
    values: Any


def unnamed() -> None:
    """The names of samples that have none."""


@dataclass(frozen=True)
class Source:
    """A matrix of samples × variables.

    `blocks(size)` covers every entry once, in pieces that take about `size` bytes as float64, and may be
    called again. The pieces of each variable come in the order of the samples. With `by_rows`, the pieces are whole
    samples: such a source can be reduced to S without being held. `dtype` is float32 if that holds every value
    exactly, otherwise float64. `names` is None where the variables have none; `label` says in messages where the
    matrix is from.

    `sparse` loads the whole matrix in canonical form and of `dtype`, where it is stored sparse. `labels` has one
    value, a number or a text, for each sample, where they were asked for. `sample_label` is how a message
    refers to a sample: by its index in the input, and its name if that is known.

    `sparse_blocks(size)` is like `blocks` for a matrix that is stored sparse, in pieces of about `size` bytes as they
    are stored. `annotations` are those that the input itself holds. `variable_index` and `sample_index` have the
    positions in the input, where some were left out.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    blocks: Callable[[int], Iterator[Block]]
    by_rows: bool
    names: Sequence[str] | None = None
    label: str = "the data"
    sparse: "Callable[[], csr_array] | None" = None
    labels: np.ndarray | None = None
    sample_label: Callable[[int], str] = str
    sample_names: Callable[[], Sequence[str] | None] = unnamed
    sparse_blocks: Callable[[int], Iterator[SparseBlock]] | None = None
    annotations: Callable[[], Annotations] = dict
    variable_index: np.ndarray | None = None
    sample_index: np.ndarray | None = None


def variable_label(names: Sequence[str] | None, index: int) -> str:
    """How a message refers to a variable."""
    return str(index) if names is None else repr(str(names[index]))


def exact_dtype(stored: np.dtype) -> np.dtype:
    """The narrower floating type that loses nothing of `stored`."""
    return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)


def from_array(matrix: np.ndarray, names: Sequence[str] | None = None, label: str = "the data") -> Source:
    n, p = matrix.shape

    def blocks(size: int) -> Iterator[Block]:
        step = max(1, size // (8 * max(p, 1)))
        return (Block(row, 0, matrix[row : row + step]) for row in range(0, n, step))

    return Source((n, p), exact_dtype(matrix.dtype), blocks, True, names, label)
