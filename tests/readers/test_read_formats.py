"""The same samples in every format, written by the libraries that users write them with."""

import gzip

import anndata
import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from reading import NAMES, SAMPLES, X, assembled, assert_reads, read, warnings_in

from sparsecov.readers.memory import source_of
from sparsecov.readers.opening import describe, open_source
from sparsecov.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")

FRAME = pd.DataFrame(X, SAMPLES, NAMES)
MIXED = FRAME.astype({"béta": np.float32, "delta": np.float32})
ENCODED = np.char.encode(NAMES)
CLASSES = ["case", "control"] * 6


def hdf5(path, datasets, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in datasets.items():
            file.create_dataset(name, **(value if isinstance(value, dict) else {"data": value}))
        for name, values in dict(attributes).items():
            file[name].attrs.update(values)


def parts(group, matrix, names=("data", "indices", "indptr")):
    return {
        f"{group}/{name}": part for name, part in zip(names, (matrix.data, matrix.indices, matrix.indptr), strict=True)
    }


def h5ad(path, matrix, **slots):
    obs = pd.DataFrame({"group": pd.Categorical(CLASSES)}, SAMPLES)
    anndata.AnnData(matrix, obs, pd.DataFrame(index=pd.Index(NAMES, name="symbol")), **slots).write_h5ad(path)


def old_h5ad(path):
    frames = {
        "obs": np.rec.fromarrays([np.char.encode(SAMPLES), [0, 1] * 6], names="index,group"),
        "var": np.rec.fromarrays([ENCODED], names="index"),
        "uns/group_categories": np.char.encode(CLASSES[:2]),
    }
    hdf5(path, parts("X", sp.csr_array(X)) | frames, {"X": {"h5sparse_format": "csr", "h5sparse_shape": X.shape}})


def tenx(path, group, names):
    extra = {"shape": X.T.shape, "barcodes": np.char.encode(SAMPLES), names: ENCODED}
    hdf5(path, parts(group, sp.csc_array(X.T)) | {f"{group}/{name}": value for name, value in extra.items()})


def tenx_folder(path):
    path.mkdir()
    with gzip.open(path / "matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(X.T))
    (path / "features.tsv.gz").write_bytes(gzip.compress("".join(f"ID\t{name}\tGene\n" for name in NAMES).encode()))


def matlab73(path, sparse):
    datasets = parts("m", sp.csc_array(X), ("data", "ir", "jc")) if sparse else {"m": X.T}
    kinds = {"m": {"MATLAB_class": "double"} | ({"MATLAB_sparse": len(X)} if sparse else {})}
    hdf5(path, datasets, kinds, userblock_size=512)
    with h5py.File(path, "a") as file:
        cell = file.create_dataset("genes", (1, len(NAMES)), h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = "cell"
        for index, name in enumerate(NAMES):
            text = file.create_dataset(f"#refs#/{index}", data=np.frombuffer(name.encode("utf-16-le"), "<u2")[:, None])
            text.attrs["MATLAB_class"] = "char"
            cell[0, index] = text.ref


def netcdf(path, values=X, kind="f8", **attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(values))
        file.createDimension("site", len(NAMES))
        file.createVariable("site", str, "site")[:] = np.array(NAMES, object)
        variable = file.createVariable("level", kind, ("time", "site"), fill_value=attributes.pop("fill", None))
        variable.setncatts(attributes)
        variable[:] = values


def through_file(save, *values, **named):
    def write(path):
        with path.open("wb") as file:
            save(file, *values, **named)

    return write


NAMED = {
    "hdf5": lambda path: hdf5(path, {"X": X, "other": X.T, "variable_names": ENCODED}),
    "hdf5 deep": lambda path: hdf5(path, {"a/b/m": X.astype(">f4"), "a/b/genes": ENCODED, "y": X[:, 0]}),
    "hdf5 attribute": lambda path: hdf5(path, {"m": X.astype("f2")}, {"m": {"columns": NAMES}}),
    "hdf5 chunked": lambda path: hdf5(path, {"m": {"data": X, "chunks": (5, 2), "compression": "gzip"}, "g": ENCODED}),
    "hdf5 zstd": lambda path: hdf5(path, {"m": {"data": X, **hdf5plugin.Zstd()}, "names": ENCODED}),
    "hdf5 records": lambda path: hdf5(path, {"table": FRAME.to_records(index=False)}),
    "h5ad dense": lambda path: h5ad(path, X, obsm={"pca": X[:, :2]}),
    "h5ad csr": lambda path: h5ad(path, sp.csr_matrix(X)),
    "h5ad csc": lambda path: h5ad(path, sp.csc_matrix(X)),
    "h5ad old": old_h5ad,
    "10x 2": lambda path: tenx(path, "GRCh38", "gene_names"),
    "10x 3": lambda path: tenx(path, "matrix", "features/name"),
    "10x folder": tenx_folder,
    "loom": lambda path: hdf5(path, {"matrix": X.T, "layers/other": -X.T, "row_attrs/Gene": ENCODED}),
    "matlab 7.3": lambda path: matlab73(path, sparse=False),
    "matlab 7.3 sparse": lambda path: matlab73(path, sparse=True),
    "matlab": through_file(scipy.io.savemat, {"m": X, "genes": np.array(NAMES, object)}, do_compression=True),
    "matlab sparse": through_file(scipy.io.savemat, {"m": sp.csc_array(X), "genes": NAMES, "k": 3}),
    "matlab struct": through_file(scipy.io.savemat, {"study": {"m": X, "genes": np.array(NAMES, object)}}),
    "pandas": lambda path: MIXED.to_hdf(path, key="frame"),
    "pandas blosc": lambda path: MIXED.to_hdf(path, key="a/frame", complib="blosc", complevel=5),
    "netcdf": netcdf,
    "netcdf packed": lambda path: netcdf(path, kind="i2", scale_factor=0.125, add_offset=10.0),
    "npz": through_file(np.savez_compressed, values=X, genes=NAMES),
    "parquet": lambda path: MIXED.to_parquet(path, row_group_size=5),
    "parquet numeric index": lambda path: FRAME.set_axis(np.arange(12) ** 2).to_parquet(path),
    "xlsx": through_file(FRAME.to_excel, engine="openpyxl"),
    "csv": FRAME.to_csv,
}
NAMELESS = {
    "npy": through_file(np.save, X),
    "npy fortran": through_file(np.save, np.asfortranarray(X.astype(">f4"))),
    "npz sparse": through_file(sp.save_npz, sp.csc_array(X)),
    "mtx": through_file(scipy.io.mmwrite, sp.coo_array(X)),
    "mtx dense": through_file(scipy.io.mmwrite, X),
}
WRITERS = NAMED | NAMELESS


@pytest.fixture
def path(tmp_path):
    """Without an extension, so that the content must tell the format."""
    return tmp_path / "data"


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_samples(kind, path, runtime, events):
    WRITERS[kind](path)
    assert_reads(path, runtime, names=NAMES if kind in NAMED else None)
    assert not warnings_in(events)
    np.testing.assert_array_equal(read(path, runtime, transpose=True)[0], X.T)
    assert describe(str(path), runtime).shape == X.shape
    with open_source(str(path), runtime) as source:
        assert source.by_rows
        if source.sparse is not None:
            np.testing.assert_array_equal(source.sparse().toarray(), X)
        sparse = kind == "mtx" or any(word in kind for word in ("sparse", "csr", "csc", "old", "10x"))
        assert (source.sparse is not None) == sparse


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind not in ("csv", "10x folder")])
def test_a_truncated_file_is_refused(kind, path, runtime):
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read(path, runtime)


@pytest.mark.parametrize("kind", ["hdf5", "npy", "mtx"])
def test_any_format_may_be_gzipped(kind, path, runtime):
    WRITERS[kind](path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read(path, runtime)[0], X)


@pytest.mark.parametrize("kind", ["i1", ">u2", ">i4", "u8", "?"])
def test_integer_types(kind, path, runtime):
    hdf5(path, {"X": abs(X).astype(kind)})
    assert_reads(path, runtime, abs(X).astype(kind), None)


def test_choosing_a_dataset(path, runtime):
    hdf5(path, {"a/first": X, "second": X.T, "cube": np.ones((2, 2, 2))})
    assert_reads(path, runtime, names=None, dataset="/a/first")
    with pytest.raises(InputError, match=r"second \(5 × 12\), a/first \(12 × 5\)"):
        read(path, runtime)
    with pytest.raises(InputError, match=r"no numeric dataset 'secnod' \(did you mean 'second'"):
        read(path, runtime, dataset="secnod")
    assert read(path, runtime, dataset="cube")[0].shape == (2, 4)
    description = describe(str(path), runtime)
    assert (description.format, description.shape, len(description.datasets)) == ("HDF5", None, 3)
    assert "several matrices" in description.problem
    hdf5(path, {"S": X.T @ X, "X": X})
    assert [describe(str(path), runtime, covariance=given).chosen for given in (True, False)] == ["S", "X"]


def test_names_of_the_other_axis_suggest_transposing(path, runtime, events):
    hdf5(path, {"X": X.T, "variable_names": ENCODED})
    assert_reads(path, runtime, transpose=True)
    assert_reads(path, runtime, X.T, None)
    assert "use --transpose" in warnings_in(events)


def test_layers_and_raw(path, runtime):
    raw = {"X": sp.csr_matrix(X[:, :3]), "var": pd.DataFrame(index=list("abc"))}
    h5ad(path, -X, layers={"counts": sp.csc_matrix(X)}, raw=raw)
    assert_reads(path, runtime, dataset="layers/counts")
    assert_reads(path, runtime, X[:, :3], list("abc"), dataset="raw/X")
    assert_reads(path, runtime, -X.T, SAMPLES, transpose=True)


@pytest.mark.parametrize("options", [{}, {"kind": "i2", "scale_factor": 0.125, "fill": -999}])
def test_netcdf_fill_values_are_missing(options, path, runtime):
    netcdf(path, np.ma.masked_equal(X, 0), **options)
    assert_reads(path, runtime, np.where(X == 0, np.nan, X))


@pytest.mark.parametrize("write", [lambda frame, path: frame.to_hdf(path, key="k"), pd.DataFrame.to_parquet])
def test_columns_of_frames_that_are_no_variables(write, path, runtime, events):
    frame = FRAME.reset_index(drop=True).reset_index()
    write(frame.assign(when=pd.Timestamp("2024"), note="x", kind=pd.Series(CLASSES)), path)
    assert_reads(path, runtime)
    assert "'when', 'note', 'kind'" in warnings_in(events) and "'index'" in warnings_in(events)


@pytest.mark.parametrize(
    "write",
    [
        WRITERS["h5ad csr"],
        old_h5ad,
        lambda path: hdf5(path, {"X": X, "variable_names": ENCODED, "group": np.char.encode(CLASSES)}),
        lambda path: FRAME.assign(group=pd.Categorical(CLASSES)).to_parquet(path),
        through_file(FRAME.assign(group=CLASSES).to_excel, engine="openpyxl"),
    ],
)
def test_labels(write, path, runtime):
    write(path)
    with open_source(str(path), runtime, labels="group") as source:
        assert (source.labels.tolist(), list(source.names)) == (CLASSES, NAMES)
    with pytest.raises(InputError, match="did you mean 'group'"):
        read(path, runtime, labels="grop")


@pytest.mark.parametrize(
    "matrix", [X, X.tolist(), X.astype(object), sp.coo_matrix(X), sp.csc_array(X), pd.DataFrame(X), MIXED]
)
def test_matrices_in_memory(matrix, runtime):
    source = source_of(matrix, runtime)
    np.testing.assert_array_equal(assembled(source), X)
    assert source.names == (NAMES if matrix is MIXED else None)


def test_gaps_in_memory_are_missing_values(runtime):
    for matrix in (np.ma.masked_equal(X, 0), FRAME.astype("Float64").mask(FRAME == 0)):
        np.testing.assert_array_equal(assembled(source_of(matrix, runtime)), np.where(X == 0, np.nan, X))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(X[0], "two axes"), (X * 1j, "complex"), ([[1, 2], [3]], "not a matrix"), (FRAME.assign(k="a"), "'k'")],
)
def test_objects_that_are_no_matrix(matrix, message, runtime):
    with pytest.raises(InputError, match=message):
        source_of(matrix, runtime)


@pytest.mark.parametrize(
    ("name", "dataset", "shape", "first"),
    [
        ("10x_mtx_v3", None, (1107, 507), "CH507-9B2.2"),
        ("10x_mtx_v3/matrix.mtx.gz", None, (1107, 507), "CH507-9B2.2"),
        ("10x_v3_filtered_feature_bc_matrix.h5", None, (1107, 507), "CH507-9B2.2"),
        ("10x_v2_multiple_genomes.h5", "hg19_chr21", (12, 343), "DSCAM"),
        ("10x_pbmc68k_reduced_modern.h5ad", "raw/X", (700, 765), "HES4"),
        ("L1_DRG_20_example.loom", None, (20, 20), "Nnat"),
        ("ER_692.mat", None, (692, 692), "31315_at"),
        ("mat73_testfile1.mat", "data/arr_two_three", (3, 2), None),
        ("fmri_timeseries.csv", None, (250, 31), "WM"),
    ],
)
def test_public_files(name, dataset, shape, first, shared, runtime):
    with open_source(str(shared / "data/formats" / name), runtime, dataset=dataset) as source:
        assert assembled(source, 1 << 20).shape == shape
        assert (source.names and source.names[0]) == first


def test_public_files_agree_with_their_twins(shared, runtime):
    def load(name):
        with open_source(str(shared / "data" / name), runtime, covariance="692" in name) as source:
            return assembled(source, 1 << 20).astype(np.float32), list(source.names)

    for name, twin in [
        ("10x_mtx_v3", "formats/10x_v3_filtered_feature_bc_matrix.h5"),
        ("10x_pbmc68k_reduced_modern.h5ad", "pbmc68k_reduced.h5"),
        ("fmri_timeseries.csv", "fmri_roi.h5"),
        ("ER_692.mat", "er692.h5"),
    ]:
        (values, names), (expected, expected_names) = load(f"formats/{name}"), load(twin)
        assert np.array_equal(values, expected) and names == expected_names
    for name in ("10x_v2_multiple_genomes.h5", "mat73_testfile1.mat"):
        assert "several matrices" in describe(str(shared / "data/formats" / name), runtime).problem
