"""10x Genomics count matrices: one `matrix` group from version 3 on, and one group for each genome before."""

from functools import partial

import h5py

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.kept import FEATURE_TYPES
from sparsecov.readers.stored import Names, Stored, no_names

_PARTS = (*nodes.SPARSE_PARTS, "shape")


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    groups = {name: group for name in file if nodes.is_group(group := file.get(name)) and "barcodes" in group}
    absent = {name: [part for part in _PARTS if group.get(part) is None] for name, group in groups.items()}
    entries = [
        Entry(name, _shape(group, request), f"sparse {group['data'].dtype.name}", partial(_open, group, request))
        for name, group in groups.items()
        if not absent[name]
    ]
    unreadable = {
        name: f"lacks its {parts[0]!r}" for name, parts in absent.items() if 0 < len(parts) <= len(_PARTS) // 2
    }
    return Catalog("10x HDF5", entries, "matrix", None, unreadable) if entries or unreadable else None


def _shape(group: h5py.Group, request: Request) -> tuple[int, ...]:
    return tuple(nodes.whole(group["shape"], request).tolist()[::-1])


def _open(group: h5py.Group, request: Request) -> Stored:
    """Compressed columns of genes × cells are compressed rows of cells × genes."""

    def first_of(*paths: str) -> Names:
        return next((partial(nodes.texts, group[path], request) for path in paths if path in group), no_names)

    stored = nodes.compressed_rows(group["data"], group["indices"], group["indptr"], _shape(group, request), request)
    stored = stored.named(first_of("barcodes"), first_of("features/name", "features/id", "gene_names", "genes"))
    types = group.get("features/feature_type")
    return (
        stored
        if types is None
        else stored.annotated(dict, lambda: {FEATURE_TYPES: partial(nodes.vector, types, request)})
    )
