"""Arrays of more than two axes, brain images and masks."""

import gzip
import sys
import tracemalloc
from pathlib import Path

import h5py
import netCDF4
import nibabel as nb
import numpy as np
import pytest
import scipy.io
from reading import assembled, assert_reads, read, warnings_in
from test_read_formats import hdf5

import sparsecov
from sparsecov.readers.opening import describe, open_source
from sparsecov.runtime.errors import InputError, SparsecovError
from sparsecov.runtime.memory import MIB

# Time, and three axes of space.
CUBE = np.random.default_rng(0).integers(-400, 400, (12, 2, 3, 4)) / 8
FLAT = CUBE.reshape(12, -1)
VOXELS = [f"i={i}/j={j}/k={k}" for i, j, k in np.ndindex(2, 3, 4)]
VOLUMES = np.moveaxis(CUBE, 0, -1).astype(np.float32)
AFFINE = np.diag([2.0, 2, 2, 1])
MASK = (np.arange(24) % 5 < 2).reshape(2, 3, 4)
KEPT = np.flatnonzero(MASK)
LATITUDES, LONGITUDES = [-1.25, 0, 1.25], [10, 20, 30, 40]
PLACES = [f"lat={lat}/lon={lon}" for lat in LATITUDES for lon in LONGITUDES]


def scaled_nifti(name):
    image = nb.Nifti1Image((8 * VOLUMES - 80).astype(">i2"), AFFINE, nb.Nifti1Header(endianness=">"), dtype=">i2")
    image.header.set_slope_inter(0.125, 10)
    image.to_filename(name)


WRITERS = {
    "a.h5": lambda name: hdf5(name, {"bold": CUBE, "mean": CUBE[0], "slice_mask": MASK[0]}),
    "chunked.h5": lambda name: hdf5(name, {"bold": {"data": CUBE, "chunks": (5, 1, 2, 2)}}),
    "v73.mat": lambda name: hdf5(name, {"bold": CUBE.T}, {"bold": {"MATLAB_class": "double"}}),
    "a.mat": lambda name: scipy.io.savemat(name, {"bold": CUBE}),
    "a.npy": lambda name: np.save(name, CUBE),
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(CUBE)),
    "a.npz": lambda name: np.savez(name, bold=CUBE),
    "a.nii": nb.Nifti1Image(VOLUMES, AFFINE).to_filename,
    "two.nii.gz": nb.Nifti2Image(VOLUMES, AFFINE).to_filename,
    "scaled.nii": scaled_nifti,
    "a.mgz": nb.MGHImage(VOLUMES, AFFINE).to_filename,
}


@pytest.mark.parametrize("name", WRITERS)
def test_cells_are_flattened_in_c_order(name, runtime, events):
    WRITERS[name](name)
    assert_reads(name, runtime, FLAT, VOXELS)
    assert describe(name, runtime).shape == FLAT.shape
    np.save("mask.npy", MASK)
    with open_source(name, runtime, mask="mask.npy") as source:
        assert (source.names, source.variable_index.tolist()) == ([VOXELS[k] for k in KEPT], KEPT.tolist())
        np.testing.assert_array_equal(assembled(source), FLAT[:, KEPT])
    np.testing.assert_array_equal(read(name, runtime, mask=KEPT)[0], FLAT[:, KEPT])
    assert not warnings_in(events)


def sea(name, variables, latitudes=LATITUDES):
    with netCDF4.Dataset(name, "w") as file:
        for title, ticks in {"t": np.arange(12), "depth": [5], "lat": latitudes, "lon": LONGITUDES}.items():
            file.createDimension(title, len(ticks))
            file.createVariable(title, "f4", title)[:] = ticks
        file.createDimension("two", 2)
        file.createVariable("spans", "f8", ("t", "two"))[:] = 1
        file["t"].setncatts({"units": "days since 2000-01-01", "bounds": "spans"})
        for title, (axes, values) in variables.items():
            file.createVariable(title, "f4", axes.split())[:] = values


@pytest.mark.parametrize(
    ("axes", "values"), [("t lat lon", CUBE[:, 0]), ("t depth lat lon", CUBE[:, :1]), ("lat lon t", VOLUMES[0])]
)
def test_netcdf_grids_are_named_by_their_coordinates(axes, values, runtime, events):
    sea("a.nc", {"sst": (axes, values), "land": ("lat lon", MASK[0])})
    assert_reads("a.nc", runtime, FLAT[:, :12], PLACES)
    with open_source("a.nc", runtime, mask="a.nc") as source:
        assert source.names == [PLACES[k] for k in np.flatnonzero(MASK[0])]
        np.testing.assert_array_equal(source.annotations()["t"](), np.arange(12))
    assert not warnings_in(events)


def test_coordinates_that_were_never_written_are_not_used(runtime):
    with netCDF4.Dataset("a.nc", "w") as file:
        for title, size in zip("tyx", CUBE[:, 0].shape, strict=True):
            file.createDimension(title, size)
            file.createVariable(title, "f4", title)
        file.createVariable("sst", "f4", tuple("tyx"))[:] = CUBE[:, 0]
    assert_reads("a.nc", runtime, FLAT[:, :12], [f"y={y}/x={x}" for y, x in np.ndindex(3, 4)])


def test_cells_that_are_always_missing_are_left_out(runtime, events):
    values = FLAT[:, :12].copy()
    values[:, [0, 7]] = values[:11, 3] = np.nan
    sea("a.nc", {"sst": ("t lat lon", np.ma.masked_invalid(values.reshape(12, 3, 4)))})
    with open_source("a.nc", runtime, keep_empty=True) as source:
        kept = source.variable_index.tolist()
        assert kept == [1, 2, 3, 4, 5, 6, 8, 9, 10, 11] and source.names == [PLACES[k] for k in kept]
        np.testing.assert_array_equal(assembled(source), values[:, kept])
    assert "left out 2 of the 12 cells" in warnings_in(events)
    np.save("land.npy", np.isnan(values).all(axis=0).reshape(3, 4))
    with pytest.raises(InputError, match="all are missing"):
        read("a.nc", runtime, mask="land.npy")


def test_a_small_matrix_beside_a_grid_is_not_taken_in_silence(runtime, events):
    hdf5("a.h5", {"bold": CUBE, "affine": AFFINE})
    read("a.h5", runtime)
    assert "it also holds bold (12 × 2 × 3 × 4)" in warnings_in(events)
    hdf5("a.h5", {"replicates": CUBE[:, 0], "values": CUBE[0, 0]})
    read("a.h5", runtime)
    assert "it also holds values (3 × 4)" in warnings_in(events)
    sea("a.nc", {"sst": ("t lat lon", CUBE[:, 0]), "zonal": ("t lat", CUBE[:, 0, :, 0])})
    with pytest.raises(InputError, match="several matrices"):
        read("a.nc", runtime)


def test_a_mask_must_lie_as_the_data_does(runtime):
    WRITERS["a.nii"]("a.nii")
    nb.MGHImage(MASK.astype("u1"), AFFINE).to_filename("mask.mgz")
    assert_reads("a.nii", runtime, FLAT[:, KEPT], [VOXELS[k] for k in KEPT], mask="mask.mgz")
    nb.Nifti1Image(MASK.astype("u1"), AFFINE * [-1, 1, 1, 1]).to_filename("flipped.nii.gz")
    np.save("turned.npy", MASK.T)
    np.save("empty.npy", np.where(MASK, np.nan, 0))
    sea("a.nc", {"sst": ("t lat lon", CUBE[:, 0])})
    sea("north_first.nc", {"mask": ("lat lon", MASK[0])}, LATITUDES[::-1])
    for data, mask, message in [
        ("a.nii", "flipped.nii.gz", "affines differ"),
        ("a.nii", "turned.npy", "it has 4 × 3 × 2 cells, and a sample has 2 × 3 × 4"),
        ("a.nii", "empty.npy", "no nonzero cell"),
        ("a.nii", "a.nii", "it has 12 × 2 × 3 × 4 cells"),
        ("a.nc", "north_first.nc", "it has lat 1.25 where the data has -1.25"),
        ("a.nc", "a.nc", "must hold one array of 3 × 4"),
        ("mask.mgz", None, "a single volume"),
    ]:
        with pytest.raises(InputError, match=message):
            read(data, runtime, mask=mask)


def test_a_matrix_takes_a_vector_as_its_mask(runtime):
    np.save("a.npy", FLAT)
    np.save("mask.npy", MASK.ravel())
    np.savetxt("mask.txt", MASK.ravel(), "%d")
    hdf5("mask.h5", {"cortex": MASK.ravel()})
    for mask in ("mask.npy", "mask.txt", "mask.h5"):
        assert_reads("a.npy", runtime, FLAT[:, KEPT], [*map(str, KEPT)], mask=mask)


def test_cifti(runtime):
    models = nb.cifti2.BrainModelAxis
    places = models.from_surface(np.arange(14) * 2, 30, "cortex_left") + models.from_mask(MASK, "thalamus_left", AFFINE)
    names = [f"CORTEX_LEFT/vertex={2 * k}" for k in range(14)] + [f"THALAMUS_LEFT/{VOXELS[k]}" for k in KEPT]
    times = nb.cifti2.SeriesAxis(0, 0.5, 12)
    nb.Cifti2Image(FLAT, (times, places)).to_filename("a.dtseries.nii")
    assert_reads("a.dtseries.nii", runtime, FLAT, names)
    for name, axis in {"mask": places, "other": places[14:] + places[:14]}.items():
        nb.Cifti2Image(MASK.reshape(1, -1) * 1.0, (nb.cifti2.ScalarAxis(["m"]), axis)).to_filename(
            f"{name}.dscalar.nii"
        )
    assert_reads("a.dtseries.nii", runtime, FLAT[:, KEPT], [names[k] for k in KEPT], mask="mask.dscalar.nii")
    with pytest.raises(InputError, match="where the data has CORTEX_LEFT"):
        read("a.dtseries.nii", runtime, mask="other.dscalar.nii")
    parcels = nb.cifti2.ParcelsAxis.from_brain_models([("V1", places[:5]), ("V2", places[5:14])])
    nb.Cifti2Image(FLAT[:, :2], (times, parcels)).to_filename("a.ptseries.nii")
    assert_reads("a.ptseries.nii", runtime, FLAT[:, :2], ["V1", "V2"])


def gifti(name, arrays, **options):
    nb.GiftiImage(darrays=[nb.gifti.GiftiDataArray(np.float32(each), **options) for each in arrays]).to_filename(name)


def test_gifti(runtime):
    names = [f"vertex={k}" for k in range(24)]
    gifti("mask.shape.gii", [MASK.ravel()])
    for arrays in (FLAT, [FLAT.T]):
        gifti("a.func.gii", arrays)
        assert_reads("a.func.gii", runtime, FLAT, names)
        assert_reads("a.func.gii", runtime, FLAT[:, KEPT], [names[k] for k in KEPT], mask="mask.shape.gii")
    gifti("a.surf.gii", [FLAT[:3].T], intent="pointset")
    with pytest.raises(InputError, match="only a surface"):
        read("a.surf.gii", runtime)


@pytest.mark.parametrize("name", ["a.nii", "a.mgh", "a.gii"])
def test_an_image_that_is_cut_short_or_lacks_its_extra(name, runtime, monkeypatch):
    gifti(name, FLAT) if name == "a.gii" else nb.save(nb.Nifti1Image(VOLUMES, AFFINE), name)
    Path(name).write_bytes(Path(name).read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(name, runtime)
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(SparsecovError, match=r'pip install "\.\[neuro\]"'):
        read(name, runtime)


@pytest.mark.parametrize("name", ["a.nii", "a.h5"])
def test_a_masked_series_is_read_in_pieces(name, runtime):
    series = np.arange(40**3 * 100, dtype=np.float32).reshape(100, 40, 40, 40)
    if name == "a.nii":
        nb.Nifti1Image(np.moveaxis(series, 0, -1), AFFINE).to_filename(name)
    else:
        with h5py.File(name, "w") as file:
            file["bold"] = series
    mask = series[0] % 997 == 0
    Path("mask.nii.gz").write_bytes(gzip.compress(nb.Nifti1Image(mask.astype("u1"), AFFINE).to_bytes()))
    tracemalloc.start()
    with open_source(name, runtime, mask="mask.nii.gz") as source:
        found = assembled(source, MIB)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, series[:, mask]) and peak < series.nbytes / 5


def test_a_masked_fit_is_that_of_the_kept_cells_and_is_checked_without_the_mask(cli):
    WRITERS["a.nii"]("a.nii")
    np.savez("mask.npz", MASK)
    assert cli("info a.nii --mask mask.npz --json").json["n_variables"] == len(KEPT)
    assert "input" in cli("fit a.nii --mask mask.npz --lambda 0.4 -o mask.npz").err
    assert "--covariance" in cli("fit a.nii --mask mask.npz --lambda 0.4 --covariance").err
    assert cli("fit a.nii --mask mask.npz --exclude i=0/j=0/k=0 --lambda 0.4 -o fit.h5").code == 0
    expected = sparsecov.fit(FLAT[:, KEPT[1:]], 0.4)
    for fit in (sparsecov.load("fit.h5"), sparsecov.fit(CUBE, 0.4, mask="mask.npz", exclude="i=0/j=0/k=0")):
        assert (fit.variable_index.tolist(), fit.variable_names[0]) == (KEPT[1:].tolist(), "i=0/j=0/k=1")
        assert fit.edges > 0 and fit.objective == pytest.approx(expected.objective)
    Path("mask.npz").unlink()
    assert cli("check fit.h5 a.nii").code == 0


def test_a_public_grid(shared, runtime):
    path = shared / "data/formats/A1B_north_america.nc"
    with open_source(path, runtime) as source, netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(assembled(source, MIB), file["air_temperature"][:].reshape(240, 1813))
        assert source.names[50] == "latitude=16.25/longitude=226.875"
