"""Tall data that comes by variables, as ranks do, goes through a working file if it is too large to hold."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from sparsecov.problem.data import is_tall
from sparsecov.problem.preparation.pieces import piece_size
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import format_size

# The most that the values may take of the unused memory, and of the unused disk.
_SHARE_OF_MEMORY, _SHARE_OF_DISK = 0.5, 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Spool(PreparationStep):
    """The file has one variable after another, and is read back a band of samples at a time."""

    name = "spool"
    flag = "--memory"

    def apply(self, source: Source, runtime: Runtime) -> Source:
        (n, p), width = source.shape, source.dtype.itemsize
        if source.by_rows or not is_tall(n, p) or n * p * width <= _SHARE_OF_MEMORY * runtime.budget.available():
            return source
        file = _working_copy(source, runtime)

        def blocks(size: int) -> Iterator[Block]:
            height = max(1, size // (8 * p))
            for row in range(0, n, height):
                runtime.control.check()
                band = np.empty((p, min(height, n - row)), source.dtype)
                for variable, values in enumerate(band):
                    file.seek((variable * n + row) * width)
                    values[:] = np.frombuffer(file.read(values.nbytes), source.dtype)
                yield Block(row, 0, band.T)

        weakref.finalize(blocks, file.close)
        return replace(source, blocks=blocks, by_rows=True, sparse=None, sparse_blocks=None)


def _working_copy(source: Source, runtime: Runtime) -> IO[bytes]:
    (n, p), width, folder = source.shape, source.dtype.itemsize, tempfile.gettempdir()
    if n * p * width > _SHARE_OF_DISK * shutil.disk_usage(folder).free:
        raise InputError(
            f"{source.label} needs a working copy of {format_size(n * p * width)}, for which {folder} has no room; "
            "set TMPDIR to a larger disk, or raise --memory"
        )
    file = tempfile.TemporaryFile(prefix="sparsecov-")  # noqa: SIM115
    try:
        for row, column, values in source.blocks(piece_size(runtime)):
            for variable, own in enumerate(values.T, column):
                file.seek((variable * n + row) * width)
                file.write(np.ascontiguousarray(own, source.dtype).data)
    except BaseException:
        file.close()
        raise
    return file
