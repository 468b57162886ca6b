"""Zarr stores of AnnData, as a folder or a zip archive."""

import warnings
import zipfile
from pathlib import PurePosixPath

from sparsecov.readers.catalog import Catalog, Request
from sparsecov.readers.hdf5 import anndata
from sparsecov.readers.recognition import ZARR_MARKS
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.extras import require


def catalog(request: Request) -> Catalog:
    zarr = require("zarr", "formats", f"reading {request.label}, a Zarr store,")
    if request.path.is_dir():
        store, root = zarr.storage.LocalStore(request.path, read_only=True), ""
    else:
        store, root = zarr.storage.ZipStore(request.path, mode="r"), _root(request)
    with warnings.catch_warnings(action="ignore"):  # About stray files in the store.
        # Consolidated metadata may be out of date, and would hide what has been added or removed since.
        node = zarr.open(store=store, mode="r", path=root, use_consolidated=False)
        request.stack.callback(store.close)
        found = anndata.catalog(node, request) if isinstance(node, zarr.Group) else None
    if found is None:
        raise InputError(
            f"{request.label} is a Zarr store, but not of AnnData; save the matrix as HDF5, netCDF4 or .npy"
        )
    return found._replace(format="AnnData in Zarr")


def _root(request: Request) -> str:
    """The store lies at the top of the archive, or in the folder that was zipped."""
    with zipfile.ZipFile(request.path) as archive:
        marks = [path for path in map(PurePosixPath, archive.namelist()) if path.name in ZARR_MARKS]
    return "/".join(min(marks, key=lambda path: len(path.parts)).parts[:-1])
