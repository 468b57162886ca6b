"""BCD-IC with the multilevel cycle, without it, and with continuation in λ: time, and the most edges at any point.

python -m benchmarks.multilevel DATA.h5 LAMBDA [LAMBDA ...]
"""

import argparse
from dataclasses import replace
from typing import Any
from unittest import mock

import h5py

from sparsecov.engines.bcdic.sweeper import Sweeper, Swept
from sparsecov.models.lasso.solve import solve
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import gather
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.problem.source import from_array
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.launch import start
from sparsecov.screening.screen import screen

# Continuation takes one sweep at each of these distances above λ first.
STEPS = {"plain": (), "multilevel": (), "continuation": (0.2, 0.1, 0.05)}


def measure(covariance: Covariance, lam: float, variant: str, runtime: Runtime) -> str:
    settings, edges, sweep = Settings(method="bcd-ic", multilevel=variant == "multilevel"), [0], Sweeper.sweep

    def counted(*arguments: Any) -> Swept:
        swept = sweep(*arguments)
        edges.append(swept.a.edges)
        return swept

    clock, warm = Stopwatch(), None
    screened = screen(covariance, Penalty(lam).weights(covariance.n_variables, runtime.budget), runtime)
    with mock.patch.object(Sweeper, "sweep", counted):
        for step in (*STEPS[variant], 0):
            own = replace(settings, max_iter=1) if step else settings
            solution = solve(covariance, Penalty(lam + step), own, runtime, warm_start=warm, screened=screened)
            warm = solution.precision
    return f"{clock.seconds():8.2f} s  peak {max(edges):>9,}  edges {solution.edges:>9,}  {solution.status}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", help="an HDF5 file with the samples in X")
    parser.add_argument("lambdas", type=float, nargs="+")
    arguments = parser.parse_args()
    with start() as runtime, h5py.File(arguments.data) as file:
        covariance = covariance_of(gather(from_array(file["X"]), runtime), runtime)
        for lam in arguments.lambdas:
            for variant in STEPS:
                print(f"lambda {lam:<5} {variant:<13}{measure(covariance, lam, variant, runtime)}", flush=True)


if __name__ == "__main__":
    main()
