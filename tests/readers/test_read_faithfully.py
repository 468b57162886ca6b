"""A reader never gives something else in silence: another matrix, zeros for absent values, or part of a number."""

import io
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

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
from test_read_formats import CLASSES, ENCODED, FRAME, WRITERS, h5ad, hdf5, matlab73, netcdf, old_h5ad, parts, tenx

from sparsecov.readers import market_entries
from sparsecov.readers.opening import describe, open_source
from sparsecov.runtime.errors import InputError

PCA = X[:, :2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def without(write, *names, **added):
    def edited(path):
        write(path)
        with h5py.File(path, "a") as file:
            for name in names:
                del file[name]
            file.update(added)

    return edited


def plain(path):
    hdf5(path, {"pca": PCA})


def old_matlab(path):
    scipy.io.savemat(path, {"X": np.array(NAMES, object), "pca": PCA}, appendmat=False)


def archive(path):
    with path.open("wb") as file:
        np.savez(file, X=sp.csr_array(X), pca=PCA)


NO_MAIN_MATRIX = {
    "external link": (without(plain, X=h5py.ExternalLink("gone.h5", "/X")), "X in .* link to /X in gone.h5"),
    "soft link": (without(plain, X=h5py.SoftLink("/gone")), "X in .* link to /gone, which is missing"),
    "text": (without(plain, X=np.full((3, 3), b"1")), "X in .* no array of numbers"),
    "unmarked sparse group": (without(WRITERS["h5ad dense"], "X", **parts("X", sp.csr_array(X))), "X in"),
    "h5ad": (without(WRITERS["h5ad dense"], "X"), r"X in .* is missing; .* obsm/pca \(12 × 2\)"),
    "h5ad sparse": (without(WRITERS["h5ad csr"], "X/indices"), "lacks its 'indices'"),
    "loom": (without(WRITERS["loom"], "matrix", **{"col_attrs/k": X[:, 0]}), "matrix in .* is missing"),
    "10x": (without(WRITERS["10x 3"], "matrix/data", pca=PCA), "matrix in .* lacks its 'data'"),
    "matlab": (old_matlab, "X in .* no array of numbers"),
    "npz": (archive, "X in .* no array of numbers"),
}


@pytest.mark.parametrize("kind", NO_MAIN_MATRIX)
def test_nothing_stands_in_for_the_main_matrix(kind, path, runtime):
    write, message = NO_MAIN_MATRIX[kind]
    write(path)
    with pytest.raises(InputError, match=message):
        read(path, runtime)
    assert describe(path, runtime).shape is None


def test_the_other_matrix_can_be_named(path, runtime, events):
    NO_MAIN_MATRIX["h5ad"][0](path)
    assert_reads(path, runtime, PCA, None, dataset="obsm/pca")
    without(plain, counts=h5py.ExternalLink("gone.h5", "/X"))(path)
    assert_reads(path, runtime, PCA, None, dataset="pca")
    assert not warnings_in(events)
    assert_reads(path, runtime, PCA, None)
    assert "counts is a link to /X in gone.h5" in warnings_in(events)


@pytest.mark.parametrize("command", ["fit data --lambda 0.5", "logistic data --lambda 0.1 --labels group"])
def test_commands_refuse_a_missing_matrix(command, path, cli):
    NO_MAIN_MATRIX["h5ad"][0](path)
    run = cli(command)
    assert run.code == 1 and "X in data is missing" in run.err


def virtual(path, *sources):
    layout = h5py.VirtualLayout(X.shape, float)
    for index, source in enumerate(sources):
        layout[6 * index : 6 * index + 6] = h5py.VirtualSource(source, "X", (6, 5))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("X", layout)


def test_virtual_datasets(tmp_path, runtime, events):
    (folder := tmp_path / "elsewhere").mkdir()
    virtual(path := folder / "data", "a.h5", "b.h5")
    hdf5(folder / "a.h5", {"X": X[:6]})
    with pytest.raises(InputError, match=r"the file b\.h5, which is missing"):
        read(path, runtime)
    for faulty in ({"Y": X[6:]}, {"X": X[7:]}):
        hdf5(folder / "b.h5", faulty)
        with pytest.raises(InputError, match=r"X in b\.h5, which is missing or too small"):
            read(path, runtime)
    hdf5(folder / "b.h5", {"X": X[6:]})
    assert_reads(path, runtime, names=None)
    assert not warnings_in(events)
    virtual(path, "a.h5")
    read(path, runtime)
    assert "30 of the 60 values" in warnings_in(events)


def test_the_filter_of_a_virtual_source_is_loaded(path):
    """In a process of its own, since a filter stays loaded."""
    hdf5("a.h5", {"X": {"data": np.zeros((6, 5)) + np.arange(5), **hdf5plugin.Zstd()}})
    virtual(path, "a.h5", "a.h5")
    script = (
        "from sparsecov.readers.opening import open_source; from sparsecov.runtime.launch import start\n"
        "with start() as runtime, open_source('data', runtime) as source: print(next(source.blocks(999)).values.sum())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "120.0\n"


def test_external_storage_that_is_too_short(path, runtime):
    hdf5(path, {"X": {"data": X, "external": [("values.bin", 0, h5py.h5f.UNLIMITED)]}})
    assert_reads(path, runtime, names=None)
    Path("values.bin").write_bytes(X[:6].tobytes())
    with pytest.raises(InputError, match=r"values\.bin, which is missing or too short"):
        read(path, runtime)


@pytest.mark.parametrize(("kind", "name"), [("hdf5", "X"), ("loom", "matrix"), ("h5ad csr", "X/data")])
def test_chunks_that_were_never_written(kind, name, path, runtime, events):
    WRITERS[kind](path)
    with h5py.File(path, "a") as file:
        values = file.pop(name)[()]
        file.create_dataset(name, values.shape, float, chunks=(3, *values.shape[1:]))[:3] = values[:3]
    read(path, runtime)
    assert f"chunks of /{name} in {path} were never written, and are read as 0" in warnings_in(events)


def market(path, kind, *lines):
    path.write_text("\n".join([f"%%MatrixMarket matrix {kind}", "% note", *lines, ""]))
    return path


@pytest.mark.parametrize("field", ["integer", "real"])
def test_numbers_of_matrix_market_are_read_whole(field, path, runtime):
    entries = ["1 1 1e+05", "2\t2  2.7", "", "3e0 1 1.5D+02", "1 2 -2.5d-01\r"]
    assert_reads(
        market(path, f"coordinate {field} general", "3 2 4", *entries),
        runtime,
        [[1e5, -0.25], [0, 2.7], [150, 0]],
        None,
    )
    market(path, f"coordinate {field} general", "2 2 3", "1 1 1e+05", "2 2 2.7", "2 1 -1.5E-02")
    assert_reads(path, runtime, [[1e5, 0], [-0.015, 2.7]], None)
    market(path, f"array {field} general", "2 2", "1e+05", "2.7", "1.5D+02", "4")
    assert_reads(path, runtime, [[1e5, 150], [2.7, 4]], None)


@pytest.mark.parametrize(
    "entry",
    ["2 2 1,5", "2 2 1.5+02", "2 2 3 4", "2 1.5 3", "2 2", "2  2", "0 1 1", "2 3 1", "2 2 7x", "2 2 1-2", "2 2 1e"],
)
def test_a_faulty_entry_of_matrix_market(entry, path, runtime, monkeypatch):
    monkeypatch.setattr(market_entries, "_STRETCH", 64)
    market(path, "coordinate integer general", "30 2 23", *(f"{k} 1 5" for k in range(1, 22)), entry, "3 2 1")
    with pytest.raises(InputError, match="line 25: expected"):
        read(path, runtime)


@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
@pytest.mark.parametrize("kind", [np.array, sp.coo_array])
def test_matrix_market_with_mirror_images(symmetry, kind, runtime):
    matrix = X[:5] + X[:5].T * (1 if symmetry == "symmetric" else -1)
    scipy.io.mmwrite("a.mtx", kind(matrix), symmetry=symmetry)
    assert_reads("a.mtx", runtime, matrix, None)


def test_matrix_market_that_contradicts_its_header(path, runtime):
    assert_reads(market(path, "coordinate pattern general", "2 2 2", "1 2", "2 2"), runtime, [[0, 1], [0, 1]], None)
    for kind, count, message in [("symmetric", 2, "both sides"), ("general", 1, "more than"), ("general", 3, "has 2")]:
        with pytest.raises(InputError, match=message):
            read(market(path, f"coordinate real {kind}", f"2 2 {count}", "1 2 5", "2 1 5"), runtime)


def test_matrix_market_is_never_taken_for_a_table(path, runtime):
    text = market(path, "coordinate real general", "2 2 2", "1 2 5", "2 1 7").read_text()
    path.write_text("\n " + text, "utf-8-sig", newline="\r\n")
    assert_reads(path, runtime, [[0, 5], [7, 0]], None)
    path.write_text(text, "utf-16")
    Path("bare.mtx").write_text(text.partition("\n")[2])
    for given in (path, "bare.mtx"):
        with pytest.raises(InputError, match="must begin with a line such as"):
            read(given, runtime)


def test_fortran_exponents_in_a_table(path, runtime):
    path.write_text("".join(" ".join(f"{value:.6E}".replace("E", "D") for value in row) + "\n" for row in X))
    assert_reads(path, runtime, names=None)


TYPES = ["Gene Expression"] * 2 + ["Antibody Capture", "Gene Expression", "Peaks"]
SYMBOLS = ["CD3E", "CD4", "CD4", "MS4A1", "chr1:1-9"]


def mixed_hdf5(path):
    tenx(path, "matrix", "features/id")
    with h5py.File(path, "a") as file:
        file.update({"matrix/features/name": SYMBOLS, "matrix/features/feature_type": TYPES})


def mixed_folder(path):
    WRITERS["10x folder"](path)
    (path / "features.tsv").write_text("".join(f"ID\t{a}\t{b}\n" for a, b in zip(SYMBOLS, TYPES, strict=True)))


def mixed_h5ad(path):
    with pytest.warns(UserWarning, match="not unique"):
        anndata.AnnData(sp.csc_matrix(X), var=pd.DataFrame({"feature_types": TYPES}, SYMBOLS)).write_h5ad(path)


@pytest.mark.parametrize("write", [mixed_hdf5, mixed_folder, mixed_h5ad])
def test_feature_types(write, path, runtime, events):
    write(path)
    assert_reads(path, runtime, X[:, [2]], ["CD4"], feature_type="antibody capture")
    with open_source(path, runtime, feature_type="Gene Expression") as source:
        assert (source.names, source.variable_index.tolist()) == (["CD3E", "CD4", "MS4A1"], [0, 1, 3])
        pieces = [block.values for block in source.sparse_blocks(100)]
        for matrix in (source.sparse(), (sp.vstack if pieces[0].format == "csr" else sp.hstack)(pieces)):
            np.testing.assert_array_equal(matrix.toarray(), X[:, [0, 1, 3]])
    assert not warnings_in(events)
    assert read(path, runtime)[0].shape == X.shape
    assert "3 of 'Gene Expression', 1 of 'Antibody Capture', 1 of 'Peaks'; keep one with" in warnings_in(events)
    with pytest.raises(InputError, match="no feature of type 'Genes'; it has 3 of 'Gene Expression'"):
        read(path, runtime, feature_type="Genes")


def test_commands_keep_to_the_feature_type_of_the_fit(cli):
    """The peak has the name of a gene, so a model of peaks would take that gene's values by name."""
    tenx("a.h5", "matrix", "features/id")
    with h5py.File("a.h5", "a") as file:
        file.update({"matrix/features/name": [*"abcab"], "matrix/features/feature_type": ["Genes"] * 3 + ["Peaks"] * 2})
        file["y"] = X[:, 3] > 0
    pd.DataFrame(X[:, 3:], columns=[*"ab"]).to_csv("peaks.csv", index=False)
    assert cli("info a.h5 --feature-type Peaks --json").json["first_names"] == ["a", "b"]
    assert cli("fit a.h5 --feature-type Peaks --lambda 0.9 -o fit.h5 --json").json["n_variables"] == 2
    assert cli("logistic a.h5 --feature-type Peaks --lambda 0.01 -o model.h5 --json").json["n_variables"] == 2
    assert cli("check fit.h5 a.h5").code == cli("check model.h5 a.h5").code == 0
    ours, expected = (cli(f"predict model.h5 {name}") for name in ("a.h5", "peaks.csv"))
    assert ours.code == 0 and ours.out == expected.out


def test_a_feature_type_needs_a_file_that_has_them(path, runtime):
    WRITERS["hdf5"](path)
    with pytest.raises(InputError, match="does not give the types"):
        read(path, runtime, feature_type="Peaks")


def test_a_folder_of_peaks(path, runtime, events):
    path.mkdir()
    scipy.io.mmwrite(path / "matrix.mtx", sp.coo_array(X.T))
    (path / "barcodes.tsv").write_text("\n".join(SAMPLES))
    assert_reads(path / "matrix.mtx", runtime, names=None)
    assert "a column for each barcode" in warnings_in(events)
    (path / "peaks.bed").write_text("".join(f"chr1\t{k}00\t{k}50\n" for k in range(1, 6)))
    for given in (path, path / "matrix.mtx"):
        assert_reads(given, runtime, names=[f"chr1:{k}00-{k}50" for k in range(1, 6)])


PACKED = np.random.default_rng(0).permutation(np.arange(-120, 120, 4)).reshape(X.shape)


@pytest.mark.filterwarnings("ignore:WARNING")
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("i1", {"_Unsigned": "true", "valid_min": np.int8(0), "valid_max": np.int8(-6)}),
        ("i1", {"_Unsigned": "true", "valid_range": np.int8([8, -56]), "missing_value": np.int8(100)}),
        ("i2", {"scale_factor": 0.125, "add_offset": 250.0, "valid_range": [185.16, 331.16]}),
        ("i2", {"valid_min": np.int16(-8), "missing_value": np.int16([4, 12])}),
        ("f4", {"valid_max": np.float32(60), "missing_value": np.float32(8)}),
    ],
)
def test_values_are_masked_as_netcdf4_masks_them(kind, attributes, path, runtime):
    netcdf(path, PACKED, kind, fill=-4)
    with netCDF4.Dataset(path, "a") as file:
        file["level"].setncatts(attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["level"][:].astype(float).filled(np.nan)
    assert 0 < np.isnan(expected).mean() < 0.6
    assert_reads(path, runtime, expected)


def test_coordinates_and_bounds_are_never_data(path, runtime):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in {"T": 12, "X": 5, "two": 2}.items():
            file.createDimension(name, size)
        file.createVariable("X", "f4", "X")[:] = np.arange(5) + 0.5
        file["X"].bounds = "edges"
        file.createVariable("edges", "f4", ("X", "two"))[:] = 1
        file.createVariable("T_bnds", "f4", ("T", "two"))[:] = 2
    with pytest.raises(InputError, match="no numeric matrix"):
        read(path, runtime)
    with netCDF4.Dataset(path, "a") as file:
        for name in ("sst", "quality", "where"):
            file.createVariable(name, "f4", ("T", "X"))[:] = X * (name == "sst")
        file["sst"].setncatts({"ancillary_variables": "quality", "coordinates": "where"})
    assert_reads(path, runtime, names=["0.5", "1.5", "2.5", "3.5", "4.5"])


def test_a_strict_workbook(path, runtime):
    FRAME.to_excel(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
            new.writestr(name, text)
    assert_reads(path, runtime)


def test_a_folder_of_parquet(path, runtime):
    path.mkdir()
    for index in range(12):
        FRAME[index : index + 1].to_parquet(path / f"part-{index}.snappy.parquet", index=False)
    FRAME[:0].to_parquet(path / "part-99.parquet", index=False)
    (path / "_SUCCESS").touch()
    (path / ".part-0.snappy.parquet.crc").touch()
    assert_reads(path, runtime)
    FRAME[NAMES[1:]].to_parquet(path / "part-12.parquet", index=False)
    with pytest.raises(InputError, match=r"only some of the files .* 'alpha'"):
        read(path, runtime)
    (path / "_temporary").mkdir()
    with pytest.raises(InputError, match="still being written"):
        read(path, runtime)


def test_the_keys_of_partitions_are_annotations(path, runtime):
    years = np.repeat([2023, 2024], 6)
    FRAME.assign(year=years).to_parquet(path, partition_cols=["year"])
    with open_source(path, runtime, labels="year") as source:
        assert (source.names, source.sample_names(), source.labels[-1]) == (NAMES, SAMPLES, "2024")
        np.testing.assert_array_equal(assembled(source), X)
        np.testing.assert_array_equal(source.annotations()["year"](), years)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("version", "kind"), [(2, np.array), (3, sp.csr_matrix)])
def test_zarr(version, kind, path, runtime, events):
    obs = pd.DataFrame({"group": pd.Categorical(CLASSES)}, SAMPLES)
    with anndata.settings.override(zarr_write_format=version):
        anndata.AnnData(kind(X), obs, pd.DataFrame(index=NAMES)).write_zarr(path)
    for given in (path, shutil.make_archive("flat", "zip", path), shutil.make_archive("nested", "zip", ".", "data")):
        with open_source(given, runtime, labels="group") as source:
            assert (source.names, source.sample_names(), source.labels.tolist()) == (NAMES, SAMPLES, CLASSES)
            np.testing.assert_array_equal(assembled(source), X)
    assert not warnings_in(events)
    shutil.rmtree(path / "X")
    with pytest.raises(InputError, match=r"X in .* is missing"):
        read(path, runtime)


@pytest.mark.filterwarnings("ignore")
def test_zarr_with_lost_chunks_or_pickles(path, runtime, events):
    with anndata.settings.override(zarr_write_format=2):
        anndata.AnnData(X).write_zarr(path, chunks=(4, 5))
    (path / "X/1.0").unlink()
    read(path, runtime)
    assert "1 of the 3 chunks of /X" in warnings_in(events)
    metadata = path / "X/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match="pickle"):
        read(path, runtime)


def test_a_frame_in_obsm(path, runtime, events):
    h5ad(path, -X, obsm={"protein": FRAME.assign(gate=CLASSES)})
    assert_reads(path, runtime, dataset="obsm/protein")
    assert "'gate'" in warnings_in(events)


def test_raw_and_obsm_in_the_old_layout(path, runtime):
    obsm = np.rec.fromarrays([PCA], dtype=[("X_pca", float, 2)])
    without(old_h5ad, obsm=obsm, **{"raw.X": X[:, :3], "raw.var": np.rec.fromarrays([ENCODED[:3]], names="index")})(
        path
    )
    for dataset in ("raw/X", "raw", "raw.X"):
        assert_reads(path, runtime, X[:, :3], NAMES[:3], dataset=dataset)
    assert_reads(path, runtime, PCA, None, dataset="obsm/X_pca")


def test_text_labels_of_matlab(path, runtime):
    matlab73(path, sparse=False)
    with h5py.File(path, "a") as file:
        file["rows"] = np.array([[*map(ord, text.ljust(7))] for text in CLASSES], "u2").T
        file["cells"] = np.array([[file[f"#refs#/{k % 2}"].ref for k in range(12)]], h5py.ref_dtype)
        file["handle"] = np.arange(12, dtype="u4")[None]
        for name, kind in {"rows": "char", "cells": "cell", "handle": "string"}.items():
            file[name].attrs["MATLAB_class"] = kind
    for name, expected in {"rows": CLASSES, "cells": NAMES[:2] * 6}.items():
        with open_source(path, runtime, labels=name) as source:
            assert source.labels.tolist() == expected
    with pytest.raises(InputError, match="cellstr"):
        read(path, runtime, labels="handle")


def test_escapes_in_loom(path, runtime):
    escaped = [name.encode("ascii", "xmlcharrefreplace") for name in ["IL1β", "a&b", *NAMES[1:4]]]
    hdf5(path, {"matrix": X.T, "row_attrs/Gene": np.array(escaped)})
    assert_reads(path, runtime, names=["IL1β", "a&b", *NAMES[1:4]])


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_an_empty_column_is_left_out_but_a_late_one_is_kept(write, path, runtime, events):
    frame = pd.DataFrame(np.tile(X, (20, 1)), columns=NAMES)
    frame.loc[:220, "alpha"] = np.nan
    table = frame.reset_index(names="id").assign(sample=np.nan, notes=np.nan)[["sample", "id", *NAMES, "notes"]]
    getattr(table, write)(path, index=False)
    assert_reads(path, runtime, frame)
    assert "for having no value in any sample: 'sample', 'notes'" in warnings_in(events)
    assert read(path, runtime, keep_empty=True)[1] == ["sample", *NAMES, "notes"]
