"""`sparsecov simulate`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from sparsecov.cli import options
from sparsecov.cli.display import Display, count
from sparsecov.cli.options import Values
from sparsecov.cli.summary import shape_text
from sparsecov.problem.options import Option, choice, whole
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import SettingError, SparsecovError
from sparsecov.runtime.events import Progress
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import format_size

if TYPE_CHECKING:
    import numpy as np

# The most that a graph and its factor take, which is for the planar one.
_BYTES_PER_VARIABLE = 2500

KIND = Option("kind", choice("chain", "random", "planar", "lattice"), "The true graph.")
GROUPS = {
    "Options": [
        Option("variables", whole(1), "The number of variables."),
        Option("samples", whole(1), "The number of samples."),
        options.output_option("The HDF5 file to write."),
        *Settings.options("seed"),
        options.QUIET,
        options.VERBOSE,
    ]
}


@options.command("simulate", [KIND], GROUPS, needs=["variables", "samples", "output"])
def simulate(values: Values) -> int:
    """Draw Gaussian samples from a known sparse graph.

    KIND is chain, random, planar or lattice. The file holds the samples, X, and the true matrix, true_precision.
    """
    from sparsecov.problem import gallery
    from sparsecov.results.atomic import check_output
    from sparsecov.results.simulation import FORMAT, write_simulation
    from sparsecov.runtime import blas

    kind, p, n, seed, output = (values[name] for name in ("kind", "variables", "samples", "seed", "output"))
    if output == "-" or Path(output).suffix.lower() not in ("", ".h5", ".hdf5", ".hdf"):
        raise SettingError(f"simulate writes an HDF5 file, so its name should end in .h5, not be {output}")
    if (size := _BYTES_PER_VARIABLE * p) > default_memory():
        raise SparsecovError(f"{p:,} variables may take {format_size(size)}, more than there is; use fewer --variables")
    check_output(output, replaces=FORMAT)
    with closing(Display(quiet=values["quiet"])) as display, blas.threads(1):
        truth, samples = gallery.simulate(kind, p, n, seed)
        write_simulation(output, truth, _watched(samples, n, display), n, {"graph": kind, "seed": seed})
        edges = count((truth.nnz - p) // 2, "true edge")
        display.row("output", f"{output}: {shape_text(n, p, covariance=False)}, a {kind} graph of {edges}")
    return 0


def _watched(samples: Iterator["np.ndarray"], n: int, display: Display) -> Iterator["np.ndarray"]:
    done = 0
    for rows in samples:
        yield rows
        done += len(rows)
        display(Progress("sampling", done, n))
