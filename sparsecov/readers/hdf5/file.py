"""Opens an HDF5 file, and hands it to the reader of the convention that it follows."""

from functools import partial

import h5py

from sparsecov.readers.catalog import Catalog, Request
from sparsecov.readers.hdf5 import anndata, loom, matlab, nodes, pandas, plain, tenx
from sparsecov.runtime.errors import InputError


def catalog(request: Request) -> Catalog:
    # File locks fail on some parallel file systems, and the input is only read.
    try:
        file = h5py.File(request.path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        file = h5py.File(request.path, "r")  # It is open in this process already, and the settings must agree.
    request.stack.enter_context(file)
    if nodes.attribute(file, "format") == "sparsecov" and "kind" in file.attrs:
        raise InputError(f"{request.label} is a result of sparsecov, not data; give the file that it was fitted to")
    conventions = (reader.catalog(file, request) for reader in (anndata, tenx, loom, matlab, pandas))
    found = next(filter(None, conventions), None) or plain.catalog(file, request)
    return found._replace(labels=found.labels or partial(nodes.vector_in, file, request))
