"""Opens an HDF5 file, and hands it to the reader of the convention that it follows."""

from functools import partial

from sparsecov.readers.catalog import Catalog, Request, without_numbers
from sparsecov.readers.hdf5 import anndata, cf, loom, matlab, nodes, pandas, plain, tenx
from sparsecov.readers.hdf5.storage import open_file
from sparsecov.runtime.errors import InputError


def catalog(request: Request) -> Catalog:
    file = request.stack.enter_context(open_file(request.path))
    if nodes.attribute(file, "format") == "sparsecov" and "kind" in file.attrs:
        raise InputError(f"{request.label} is a result of sparsecov, not data; give the file that it was fitted to")
    conventions = (reader.catalog(file, request) for reader in (anndata, tenx, loom, matlab, pandas))
    found = next(filter(None, conventions), None) or plain.catalog(file, request)
    names = [name for name in file if not cf.is_dimension(file.get(name))]
    unreadable = {**found.unreadable, **without_numbers(names, found.entries), **nodes.broken_links(file)}
    return found._replace(labels=found.labels or partial(nodes.vector_in, file, request), unreadable=unreadable)
