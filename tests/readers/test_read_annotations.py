"""What a file knows of its samples, and sparse matrices in pieces."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from reading import NAMES, SAMPLES, X, assembled, warnings_in
from test_read_formats import CLASSES, ENCODED, FRAME, WRITERS, hdf5, through_file

from sparsecov.readers.memory import source_of
from sparsecov.readers.opening import open_source
from sparsecov.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")

AGES = np.array([np.nan, *range(30, 85, 5)])
DAYS = pd.date_range("2024-02-25", periods=12)
ISO_DAYS = [f"{day:%Y-%m-%d}" for day in DAYS]
TABLE = FRAME.assign(age=AGES, group=[*CLASSES[:-1], None], day=DAYS)[["age", *NAMES[:2], "group", *NAMES[2:], "day"]]
ASKED = {"age", "group", "day"}.__contains__


def assert_columns(source, **expected):
    for title, values in expected.items():
        np.testing.assert_array_equal(source.annotations()[title](), values)


@pytest.mark.parametrize("write", [TABLE.to_csv, TABLE.to_parquet, through_file(TABLE.to_excel, engine="openpyxl")])
def test_columns_of_a_table_that_are_asked_for_are_no_variables(write, tmp_path, runtime, events):
    write(tmp_path / "data")
    with open_source(tmp_path / "data", runtime, annotated=ASKED) as source:
        assert (list(source.names), list(source.sample_names())) == (NAMES, SAMPLES)
        np.testing.assert_array_equal(assembled(source), X)
        assert_columns(source, age=AGES, group=[*CLASSES[:-1], ""], gamma=X[:, 2])
        assert [day[:10] for day in source.annotations()["day"]()] == ISO_DAYS
    assert not warnings_in(events)
    with open_source(tmp_path / "data", runtime) as source:
        assert list(source.names) == ["age", *NAMES]
        assert_columns(source, age=AGES, group=[*CLASSES[:-1], ""])


def test_a_frame_in_memory(runtime):
    source = source_of(TABLE.rename_axis("who"), runtime, annotated=ASKED)
    assert (source.names, source.sample_names()) == (NAMES, SAMPLES)
    np.testing.assert_array_equal(assembled(source), X)
    assert_columns(source, age=AGES, group=[*CLASSES[:-1], ""], day=ISO_DAYS, who=SAMPLES, eps=X[:, 4])
    assert source_of(pd.DataFrame(X), runtime).sample_names() is None
    assert source_of(FRAME.set_axis(DAYS), runtime).sample_names() == ISO_DAYS


def test_a_frame_of_pandas_in_hdf5(runtime):
    TABLE.set_axis(DAYS.rename("date")).to_hdf("data.h5", key="k")
    with open_source("data.h5", runtime, annotated=ASKED) as source:
        assert (list(source.names), source.sample_names()) == (NAMES, ISO_DAYS)
        assert_columns(source, age=AGES, day=ISO_DAYS, date=ISO_DAYS)
        with pytest.raises(InputError, match=r"'group' .* is pickled"):
            source.annotations()["group"]()


def test_a_column_may_mix_numbers_and_text(runtime):
    batches = ["1", "2", "pilot"] * 4
    FRAME.assign(batch=batches).to_csv("data.csv", index=False)
    with open_source("data.csv", runtime, annotated="batch".__eq__) as source:
        assert list(source.names) == NAMES and source.sample_names() is None
        assert_columns(source, batch=batches)


def test_obs_of_anndata(runtime):
    obs = {"batch": pd.Categorical([1, 2, None] * 4), "age": pd.array(AGES, "Int64"), "kept": X[:, 0] > 0}
    anndata.AnnData(X, pd.DataFrame(obs, SAMPLES), obsm={"pca": X[:, :2]}).write_h5ad("data.h5ad")
    for dataset in ("X", "obsm/pca"):
        with open_source("data.h5ad", runtime, dataset=dataset) as source:
            assert (list(source.annotations()), source.sample_names()) == (list(obs), SAMPLES)
            assert_columns(source, batch=["1", "2", ""] * 4, age=AGES, kept=[*map(str, X[:, 0] > 0)])


VECTORS = {"X": X, "sample_names": SAMPLES, "group": CLASSES}
BESIDE = {
    "old h5ad": WRITERS["h5ad old"],
    "hdf5": lambda path: hdf5(path, VECTORS),
    "npz": through_file(np.savez, **VECTORS),
    "matlab": through_file(scipy.io.savemat, VECTORS),
    "loom": lambda path: hdf5(
        path, {"matrix": X.T, "row_attrs/Gene": ENCODED, "col_attrs/CellID": SAMPLES, "col_attrs/group": CLASSES}
    ),
}


@pytest.mark.parametrize("kind", BESIDE)
def test_vectors_beside_a_matrix(kind, tmp_path, runtime):
    BESIDE[kind](tmp_path / "data")
    with open_source(tmp_path / "data", runtime) as source:
        assert list(source.sample_names()) == SAMPLES
        assert_columns(source, group=CLASSES)


def test_a_vector_of_classes_does_not_name_the_samples(runtime):
    hdf5("data.h5", {"X": X, "group": CLASSES, "sample": CLASSES})
    with open_source("data.h5", runtime) as source:
        assert source.sample_names() is None


@pytest.mark.parametrize("kind", ["h5ad csr", "h5ad csc", "10x 3", "10x folder", "matlab sparse", "npz sparse", "mtx"])
@pytest.mark.parametrize("transpose", [False, True])
def test_sparse_pieces_are_whole_lines_in_order(kind, transpose, tmp_path, runtime):
    WRITERS[kind](tmp_path / "data")
    with open_source(tmp_path / "data", runtime, transpose=transpose) as source:
        rows, columns, pieces = zip(*source.sparse_blocks(150), strict=True)
    by_rows = pieces[0].format == "csr"
    lengths = [piece.shape[0 if by_rows else 1] for piece in pieces]
    assert len(pieces) > 3 and list(rows if by_rows else columns) == np.cumsum([0, *lengths[:-1]]).tolist()
    assert all(piece.has_canonical_format and piece.dtype == source.dtype for piece in pieces)
    np.testing.assert_array_equal((sp.vstack if by_rows else sp.hstack)(pieces).toarray(), X.T if transpose else X)
