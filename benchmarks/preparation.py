"""Sparse single-cell counts: the time of preparing them, against that of reading the file and forming S.

python -m benchmarks.preparation FOLDER [--cells 200000] [--genes 30000] [--kept 3000] [--memory 1500M]
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk

from benchmarks.measure import watch
from sparsecov.api.inputs import read_data
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import Reading, Resources
from sparsecov.runtime import blas
from sparsecov.runtime.launch import start

DENSITY, BATCHES, CELLS_AT_ONCE = 0.05, 8, 1000
LAMBDA = 0.1


def simulate(path: Path, cells: int, genes: int) -> None:
    """An AnnData file of CSR counts. Genes differ in how often they are seen, cells in depth, and batches in both."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1, genes) * rng.lognormal(0, 0.3, (BATCHES, genes))
    rates = (rates * DENSITY / rates.mean()).astype(np.float32)
    batches = np.arange(cells) // CELLS_AT_ONCE % BATCHES
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"] = "anndata"
        matrix = file.create_group("X")
        matrix.attrs.update({"encoding-type": "csr_matrix", "shape": (cells, genes)})
        data = matrix.create_dataset("data", (0,), np.float32, maxshape=(None,), chunks=(2**18,))
        indices = matrix.create_dataset("indices", (0,), np.int32, maxshape=(None,), chunks=(2**18,))
        starts = [0]
        for first in range(0, cells, CELLS_AT_ONCE):
            count = min(CELLS_AT_ONCE, cells - first)
            seen = sp.csr_array(rng.random((count, genes), np.float32) < rates[batches[first]])
            depths = np.repeat(rng.lognormal(0, 0.5, count), np.diff(seen.indptr))
            for dataset, values in (data, 1 + rng.poisson(depths)), (indices, seen.indices):
                dataset.resize((starts[-1] + seen.nnz,))
                dataset[starts[-1] :] = values
            starts += (starts[-1] + seen.indptr[1:].astype(np.int64)).tolist()
        matrix["indptr"] = starts
        for name, prefix, size in ("obs", "cell", cells), ("var", "gene", genes):
            frame = file.create_group(name)
            frame.attrs.update({"encoding-type": "dataframe", "_index": "_index"})
            frame["_index"] = np.array([f"{prefix}{index}" for index in range(size)], h5py.string_dtype())
        file["obs"].attrs["column-order"] = ["batch"]
        file["obs/batch"] = np.array([f"batch{index}" for index in batches], h5py.string_dtype())


def plain_s(path: Path, kept: np.ndarray, threads: int) -> None:
    """The least that any program must do: read the file once, and add up the products of the kept genes."""
    products = np.zeros((len(kept), len(kept)), order="F")
    with h5py.File(path) as file, blas.threads(threads):
        matrix, (cells, genes) = file["X"], file["X"].attrs["shape"]
        starts = matrix["indptr"][()]
        for first in range(0, cells, CELLS_AT_ONCE):
            own = starts[first : first + CELLS_AT_ONCE + 1]
            parts = matrix["data"][own[0] : own[-1]], matrix["indices"][own[0] : own[-1]], own - own[0]
            rows = sp.csr_array(parts, shape=(len(own) - 1, genes))[:, kept].astype(float).toarray()
            dsyrk(1.0, rows.T, beta=1.0, c=products, overwrite_c=True)


def timed(label: str, work: Callable[[], object]) -> np.ndarray:
    """The seconds on the clock, and of the processors."""
    began = np.array([time.perf_counter(), time.process_time()])
    work()
    seconds = np.array([time.perf_counter(), time.process_time()]) - began
    print(f"{label:<28}{seconds[0]:8.1f} s{seconds[1]:8.1f} s of CPU", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the simulated file, which takes 2.4 GB, and the result")
    for name, default in ("cells", 200_000), ("genes", 30_000), ("kept", 3000), ("threads", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--memory", default="1500M")
    given = parser.parse_args()
    folder = given.folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    path, result = folder / f"cells-{given.cells}x{given.genes}.h5ad", folder / "prepared.h5"
    if not path.exists():
        simulate(partial := path.with_suffix(".part"), given.cells, given.genes)
        partial.rename(path)

    steps = {"transform": "lognorm", "most_variable": given.kept, "regress_out": "batch"}
    resources = {"memory": given.memory, "threads": given.threads}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in (steps | resources).items()]
    command = [sys.executable, "-m", "sparsecov", "fit", str(path), *options, f"--lambda={LAMBDA}", "--json"]
    run = watch([*command, "-o", result], folder, given.threads, None)
    status = json.loads(run.stdout)["status"]
    print(
        f"{'the whole command':<28}{run.seconds:8.1f} s, {status}, peak {run.peak_bytes / 2**20:,.0f} MiB", flush=True
    )

    with h5py.File(result) as file:
        kept = file["variable_index"][()]
    with start(**vars(Resources(**resources))) as runtime:
        ours = timed(
            "preparing, and forming S", lambda: read_data(path, Reading(**steps), runtime, Purpose(warned=True))
        )
    plain = timed("reading, and forming S", lambda: plain_s(path, kept, given.threads))
    print(f"{'ratio':<28}{ours[0] / plain[0]:8.2f}  {ours[1] / plain[1]:8.2f}")


if __name__ == "__main__":
    main()
