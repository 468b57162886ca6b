"""The file that `simulate` writes: the samples `X`, and the matrix that they were drawn from."""

from collections.abc import Iterable

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.results.atomic import replacing_hdf5
from sparsecov.results.elements import read_csr, write_csr
from sparsecov.results.result import Figures, write_figures
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

FORMAT = "sparsecov simulation"
_TRUTH = "true_precision"


def write_simulation(path: str, truth: sp.csr_array, samples: Iterable[np.ndarray], n: int, recipe: Figures) -> None:
    """`samples` are `n` rows in all, a few at a time."""
    with replacing_hdf5(path, FORMAT) as file:
        write_figures(file, recipe)
        write_csr(file, _TRUTH, truth)
        stored, done = file.create_dataset("X", (n, truth.shape[0]), np.float32), 0
        for rows in samples:
            stored[done : done + len(rows)] = np.ascontiguousarray(rows, np.float32)
            done += len(rows)


def read_truth(path: str, budget: Budget) -> sp.csr_array | None:
    """The true matrix, if `path` holds one."""
    if path == "-" or not h5py.is_hdf5(path):
        return None
    with h5py.File(path, "r", locking=False) as file:
        try:
            return read_csr(file[_TRUTH], budget) if isinstance(file.get(_TRUTH), h5py.Group) else None
        except (KeyError, ValueError) as error:
            raise InputError(f"{_TRUTH} of {path} is damaged ({error}); simulate it again") from error
