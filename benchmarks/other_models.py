"""`joint` and `--latent`, beside GGLasso on stocks and on their own on leukemia; and `--fdr`, beside the plain fit.

python -m benchmarks.other_models FOLDER [CASE ...] [--gglasso PYTHON] [--threads N]

FOLDER holds stocks.h5 and all_leukemia.h5. chain100k.h5 is simulated if it is not there. PYTHON is the interpreter of
an environment that has GGLasso, whose answers are judged by our certificates.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.sparse as sp

import sparsecov
from benchmarks.cases import Data
from benchmarks.data import SPARSECOV, locate
from benchmarks.measure import WORKERS, watch
from sparsecov.certificate.evidence import Certificate
from sparsecov.models.joint.check import certify_joint
from sparsecov.models.joint.coupling import KINDS, Coupling
from sparsecov.models.latent.certificate import certify_latent
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.launch import start

# λ, μ and the number of groups of each case on stocks, which has a free diagonal.
STOCKS = {"group": (0.2, 0.05, 3), "chain": (0.2, 0.05, 3), "fused": (0.2, 0.05, 3), "latent": (0.05, 2.0, 1)}
CASES = [*STOCKS, "leukemia-fused", "leukemia-latent", "chain100k-fdr"]
CHAIN = Data("chain100k.h5", "chain", 100_000)
PLAIN, TESTED = "--lambda 0.35", "--fdr 0.05"
LEUKEMIA_MU = 400
REPEATS = 3
# A first fit of this many variables loads the kernels.
WARM_UP = 3000
# Smaller eigenvalues of a peer's L are rounding.
NEGLIGIBLE = 1e-8


class Times(NamedTuple):
    wall: float
    processor: float


def timed(solve: Callable[[], Any], repeats: int = 1) -> tuple[Times, Any]:
    """The least processor time of some runs."""
    found = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        result = solve()
        found.append(Times(time.perf_counter() - wall, time.process_time() - processor))
    return min(found, key=lambda times: times.processor), result


def show(case: str, solver: str, times: Times, judged: Any, closing: str) -> None:
    figures = f"objective {judged.objective:.7f}  kkt {judged.kkt:.1e}"
    print(f"{case:<16}{solver:<11}{times.wall:8.2f} s {times.processor:8.2f} s CPU  {figures}  {closing}", flush=True)


def against(times: Times, others: Times) -> str:
    return f"{times.wall / others.wall:.1f}× the time, {times.processor / others.processor:.1f}× the CPU"


def on_stocks(case: str, samples: np.ndarray, python: str | None, threads: int) -> None:
    lam, mu, count = STOCKS[case]
    groups, options = np.split(samples, count), {"penalize_diagonal": False, "threads": threads}
    if case == "latent":
        ours, fit = timed(partial(sparsecov.fit, samples, lam, latent=mu, **options), REPEATS)
    else:
        ours, fit = timed(partial(sparsecov.joint, groups, lam, coupling=case, strength=mu, **options), REPEATS)
    show(case, "sparsecov", ours, fit, fit.status)
    if python is None or case == "fused":  # GGLasso's fused penalty is our chain.
        return
    with tempfile.TemporaryDirectory() as name:
        problem, answer = Path(name, "problem.npz"), Path(name, "answer.npz")
        s = [np.corrcoef(group.T.astype(float)) for group in groups]
        np.savez(problem, s=s, n=len(groups[0]), model=case, lam=lam, mu=mu)
        watch([python, WORKERS / "gglasso_fit.py", problem, answer], Path(name), threads, None)
        with np.load(answer) as found:
            theirs = Times(*found["times"])
            show(case, "GGLasso", theirs, judged(case, groups, found["precision"], found["low"]), against(theirs, ours))


def judged(case: str, groups: list[np.ndarray], precisions: np.ndarray, low: np.ndarray) -> Certificate:
    lam, mu, count = STOCKS[case]
    matrices, penalty = [sp.csr_array((a + a.T) / 2) for a in precisions], Penalty(lam, penalize_diagonal=False)
    with start() as runtime:
        s = [covariance_of(Samples(np.ascontiguousarray(group.T)), runtime) for group in groups]
        if case != "latent":
            return certify_joint(
                s, [penalty] * count, Coupling(KINDS[case], mu, np.ones(count)), matrices, runtime, 1e-4
            )
        values, vectors = np.linalg.eigh(low)
        loadings = vectors[:, values > NEGLIGIBLE] * np.sqrt(values[values > NEGLIGIBLE])
        return certify_latent(s[0], penalty, mu, matrices[0], loadings, runtime, 1e-4)


def on_leukemia(case: str, samples: np.ndarray, threads: int) -> None:
    if case == "leukemia-latent":
        times, fit = timed(partial(sparsecov.fit, samples, 0.4, latent=LEUKEMIA_MU, memory="2G", threads=threads))
        outcome = f"rank {fit.figures['rank']}, {fit.edges:,} edges, {fit.iterations} fits"
        show(case, "sparsecov", times, fit, f"{fit.status}, {outcome}, peak {fit.peak_memory_bytes >> 20} MB")
        return
    fit_at = partial(sparsecov.joint, np.split(samples, 2), 0.7, coupling="fused", threads=threads)
    sparsecov.joint(np.split(samples[:, :WARM_UP], 2), 0.7, strength=0.05, threads=threads)
    apart, fits = timed(partial(fit_at, strength=0))
    show(case, "apart", apart, fits, fits.status)
    coupled, fit = timed(partial(fit_at, strength=0.05))
    show(case, "coupled", coupled, fit, f"{fit.status}, {against(coupled, apart)}")


def on_chain(case: str, folder: Path, threads: int) -> None:
    """Whole processes, and the quickest of some runs of each, since the first may compile kernels."""
    with tempfile.TemporaryDirectory() as name:
        scratch, seconds = Path(name), {}
        file = locate(CHAIN, [folder.resolve()], scratch)
        assert file is not None
        for flags in PLAIN, TESTED:
            options = [*flags.split(), "--threads", str(threads), "-o", str(scratch / "fit.h5")]
            runs = [watch([*SPARSECOV, "fit", file, *options], scratch, threads, None) for _ in range(REPEATS)]
            seconds[flags], peak = min(run.seconds for run in runs), max(run.peak_bytes for run in runs)
            ratio = seconds[flags] / seconds[PLAIN]
            print(f"{case:<16}{flags:<14}{seconds[flags]:8.2f} s  {ratio:.1f}× the time, peak {peak >> 20} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--gglasso", metavar="PYTHON")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    warnings.simplefilter("ignore", UserWarning)
    for case in arguments.cases or CASES:
        if case == "chain100k-fdr":
            on_chain(case, arguments.folder, arguments.threads)
            continue
        with h5py.File(arguments.folder / ("stocks.h5" if case in STOCKS else "all_leukemia.h5")) as file:
            samples = file["X"][()]
        if case in STOCKS:
            on_stocks(case, samples, arguments.gglasso, arguments.threads)
        else:
            on_leukemia(case, samples, arguments.threads)


if __name__ == "__main__":
    main()
