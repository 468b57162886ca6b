"""10x Genomics count matrices: one `matrix` group from version 3 on, and one group for each genome before."""

from functools import partial

import h5py

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.stored import Names, Stored, no_names

_PARTS = ("data", "indices", "indptr", "shape", "barcodes")


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    entries = [
        Entry(name, _shape(group, request), f"sparse {group['data'].dtype.name}", partial(_open, group, request))
        for name in file
        if isinstance(group := file.get(name), h5py.Group) and all(part in group for part in _PARTS)
    ]
    return Catalog("10x HDF5", entries, "matrix") if entries else None


def _shape(group: h5py.Group, request: Request) -> tuple[int, ...]:
    return tuple(nodes.whole(group["shape"], request).tolist()[::-1])


def _open(group: h5py.Group, request: Request) -> Stored:
    """Compressed columns of genes × cells are compressed rows of cells × genes."""

    def first_of(*paths: str) -> Names:
        return next((partial(nodes.texts, group[path], request) for path in paths if path in group), no_names)

    stored = nodes.compressed_rows(group["data"], group["indices"], group["indptr"], _shape(group, request), request)
    return stored.named(first_of("barcodes"), first_of("features/name", "features/id", "gene_names", "genes"))
