"""Files that must be refused, and the memory and the order in which the others are read."""

import gzip
import pickle
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from reading import X, assembled, read, warnings_in

from sparsecov.problem.data import gather
from sparsecov.readers import streams
from sparsecov.readers.opening import open_source
from sparsecov.readers.sources import as_source
from sparsecov.readers.stored import Stored
from sparsecov.runtime.errors import BudgetError, InputError, SparsecovError
from sparsecov.runtime.memory import MIB, Budget, committed_bytes


@pytest.fixture
def tight(runtime):
    return replace(runtime, budget=Budget(committed_bytes() + 120 * MIB))


def load(path, runtime):
    with open_source(str(path), runtime) as source:
        return gather(source, runtime)


def test_files_that_are_absent_empty_or_foreign(tmp_path, runtime):
    (tmp_path / "empty").touch()
    (tmp_path / "not.h5").write_text("hello")
    for name, message in [
        ("absent", "does not exist"),
        ("empty", "is empty"),
        ("not.h5", "not an HDF5"),
        ("", "folder"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name, runtime)


@pytest.mark.parametrize("shape", [(10**6, 10**6), (10**12, 10), (3, 10**11)])
def test_a_declared_shape_beyond_the_budget(shape, tmp_path, tight):
    with h5py.File(tmp_path / "hollow.h5", "w") as file:
        file.create_dataset("X", shape, "f4", chunks=(2, 2))[:2, :2] = 1
    (tmp_path / "hollow.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{shape[0]} {shape[1]} 1\n1 1 1\n"
    )
    for name in ("hollow.h5", "hollow.mtx"):
        with pytest.raises(BudgetError, match="memory budget"):
            load(tmp_path / name, tight)


@pytest.mark.parametrize("unit", [b"1.5,2.5,3.5\n", b"0,", b"\n"])
def test_a_gzip_that_expands_without_end(unit, tmp_path, runtime, monkeypatch):
    # In a tight budget, the one endless line could be refused first for its length.
    roomy = replace(runtime, budget=Budget(committed_bytes() + 1024 * MIB))
    monkeypatch.setattr(streams, "ALLOWANCE", MIB // 4)
    (tmp_path / "endless.gz").write_bytes(gzip.compress(unit * (MIB // len(unit))) * 2000)
    with pytest.raises(InputError, match="expands to more than"):
        load(tmp_path / "endless.gz", roomy)


def test_a_line_beyond_the_budget(tmp_path, tight):
    (tmp_path / "line.csv").write_bytes(b"0," * 10 * MIB)
    with pytest.raises(BudgetError, match="line 1 of"):
        load(tmp_path / "line.csv", tight)


class Trap:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(tmp_path, runtime, events):
    trap = Trap(tmp_path / "sprung")
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(trap))
    np.save(tmp_path / "a.npy", np.full((2, 2), trap))
    np.savez(tmp_path / "a.npz", X=np.full((2, 2), trap))
    pd.DataFrame(X).to_hdf(tmp_path / "a.h5", key="k", format="table")
    for name in ("a.pkl", "a.npy", "a.npz", "a.h5"):
        with pytest.raises(InputError, match="pickle"):
            load(tmp_path / name, runtime)
    np.savez(tmp_path / "b.npz", X=X, names=np.full(5, trap))
    assert read(tmp_path / "b.npz", runtime)[1] is None and "pickled" in warnings_in(events)
    assert not (tmp_path / "sprung").exists()


def test_sparse_indices_outside_the_matrix(tmp_path, runtime):
    matrix = sp.csr_array(X)
    matrix.indices[3] = 10**6
    sp.save_npz(tmp_path / "a.npz", matrix)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"X/data": matrix.data, "X/indices": matrix.indices, "X/indptr": matrix.indptr})
        file["X"].attrs.update({"encoding-type": "csr_matrix", "shape": X.shape})
    for name in ("a.npz", "a.h5"):
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path / name, runtime)


def test_missing_extras_are_named(tmp_path, runtime, monkeypatch):
    pd.DataFrame(X).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame(X).to_excel(tmp_path / "a.xlsx")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("X", data=X, compression=40000, allow_unknown_filter=True)
    for module in ("pyarrow.parquet", "openpyxl", "hdf5plugin"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("a.parquet", "a.xlsx", "a.h5"):
        with pytest.raises(SparsecovError, match=r'pip install "\.\[formats\]"'):
            load(tmp_path / name, runtime)


@pytest.mark.parametrize("chunks", [(1, 1), (7, 3), (50, 1), (1, 90), (50, 90)])
@pytest.mark.parametrize("flipped", [False, True])
def test_each_chunk_is_read_once(chunks, flipped, runtime):
    matrix, touched = np.arange(4500.0).reshape(50, 90), []

    def piece(rows, columns):
        down, across = (
            {k // size for k in range(s.start, s.stop)} for s, size in zip((rows, columns), chunks, strict=True)
        )
        touched.extend((i, j) for i in down for j in across)
        return matrix[rows, columns]

    stored = Stored(matrix.shape, matrix.dtype, piece, chunks)
    source = as_source(stored.transposed() if flipped else stored, "it", runtime)
    np.testing.assert_array_equal(assembled(source, 2000), matrix.T if flipped else matrix)
    assert len(touched) == len(set(touched))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_sparse_input_is_densified_in_pieces(layout, tmp_path, runtime):
    matrix = sp.random_array((4000, 2000), density=0.002, format=layout, random_state=np.random.default_rng(0))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"X/data": matrix.data, "X/indices": matrix.indices, "X/indptr": matrix.indptr})
        file["X"].attrs.update({"encoding-type": f"{layout}_matrix", "shape": matrix.shape})
    with open_source(str(tmp_path / "a.h5"), runtime) as source:
        tracemalloc.start()
        total = sum(block.values.sum() for block in source.blocks(MIB))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert total == pytest.approx(matrix.sum()) and peak < 8 * MIB
