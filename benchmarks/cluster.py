"""`python -m benchmarks.cluster`: how the screening speeds up with the workers of a Dask cluster on this machine."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

from benchmarks.cases import scaling_case
from benchmarks.data import locate, read_samples
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.launch import start
from sparsecov.screening import tiles
from sparsecov.screening.screen import screen

LAMBDA = 0.6
TARGET = 1.6
_WARM_UP_VARIABLES = 5000


@click.command(context_settings={"show_default": True})
@click.option("--data", "folders", multiple=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--size", type=click.IntRange(min=_WARM_UP_VARIABLES), default=200_000, help="Planar variables.")
@click.option("--workers", type=click.IntRange(min=2), default=2, help="Compared with one; each has one thread.")
def main(folders: tuple[Path, ...], size: int, workers: int) -> None:
    """Time the pass over S, with the sending of the data, on one worker and on several."""
    with TemporaryDirectory() as scratch:
        path = locate(scaling_case(size).data, folders, Path(scratch))
        assert path is not None
        values = np.ascontiguousarray(read_samples(path).T)
    (one, pairs), (several, same) = (_time(values, count) for count in (1, workers))
    if pairs != same:
        raise click.ClickException(f"one worker found {pairs:,} pairs, and {workers} found {same:,}")
    click.echo(f"speed-up {one / several:.2f}" + f" (target {TARGET})" * (workers == 2))


def _time(values: np.ndarray, workers: int) -> tuple[float, int]:
    """The seconds, and the number of pairs found."""
    with start(threads=workers, scheduler="local") as runtime:
        for part in values[:_WARM_UP_VARIABLES].copy(), values:  # The first has the workers load their kernels.
            covariance = covariance_of(Samples(part), runtime)
            began, used = time.perf_counter(), time.process_time()
            pairs = screen(covariance, Penalty(LAMBDA).weights(len(part), runtime.budget), runtime).candidates.nnz // 2
            seconds, own = time.perf_counter() - began, time.process_time() - used
    click.echo(
        f"{workers} × 1 thread: {seconds:.2f} s for {len(tiles.grid(covariance)):,} tiles and {pairs:,} pairs; "
        f"the run and its scheduler used {own:.2f} s of processor time"
    )
    return seconds, pairs


if __name__ == "__main__":
    main()
