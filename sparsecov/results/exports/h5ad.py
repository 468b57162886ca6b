"""A fit as an AnnData object of variables × variables, written without anndata."""

import h5py
import numpy as np

from sparsecov.models.solution import LOADINGS
from sparsecov.results.atomic import replacing_hdf5
from sparsecov.results.elements import encode_as, write_array, write_csr, write_names
from sparsecov.results.exports.content import Exported
from sparsecov.results.record import figures_of
from sparsecov.results.stripes import partial_correlation_stripes

FORMAT = "sparsecov export"
FIGURES = "uns/sparsecov"


def write_h5ad(graph: Exported, path: str) -> None:
    fit = graph.fit
    with replacing_hdf5(path, FORMAT) as file:
        encode_as(file, "anndata", "0.1.0")
        for name in ("layers", "obsm", "varm", "obsp", "varp", "uns"):
            encode_as(file.create_group(name), "dict", "0.1.0")
        write_csr(file, "X", fit.precision)
        partials = (stripe.values for stripe in partial_correlation_stripes(fit.precision))
        write_csr(file, "varp/partial_correlation", fit.precision, partials)
        for name, matrix in graph.of_edges.items():
            write_csr(file, f"varp/{name}", matrix)
        if LOADINGS in fit.arrays:
            write_array(file, "varm/loadings", fit.loadings)
        _write_variables(file.create_group("var"), graph)
        # Links, which take no room.
        file["varp/precision"], file["obs"] = file["X"], file["var"]
        describe_fit(file, graph)


def describe_fit(file: h5py.File, graph: Exported) -> None:
    encode_as(file.create_group(FIGURES), "dict", "0.1.0")
    for name, value in (figures_of(graph.fit) | {"units": graph.units}).items():
        if value is not None and name != "output":
            scalar = file.create_dataset(f"{FIGURES}/{name}", data=value)
            encode_as(scalar, "string" if isinstance(value, str) else "numeric-scalar", "0.2.0")


def _write_variables(table: h5py.Group, graph: Exported) -> None:
    fit = graph.fit
    columns = {"mean": fit.mean, "scale": fit.scale, **graph.of_variables}
    encode_as(table, "dataframe", "0.2.0")
    table.attrs.update({"_index": "_index", "column-order": np.array([*columns], h5py.string_dtype())})
    write_names(table, "_index", fit.variable_names, fit.n_variables)
    for name, column in columns.items():
        write_array(table, name, column)
