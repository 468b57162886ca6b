"""Every engine on data that imitates measured data, from a mild λ to a small one, cold and warm.

python -m benchmarks.stress [--seeds N] [--variables P] [--method NAME]...
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import click
import numpy as np
from scipy.ndimage import gaussian_filter1d

import sparsecov
from benchmarks.cases import TOLERANCE
from benchmarks.judge import judge_precision

LAMBDAS = 0.6, 0.25, 0.05
# The iterations that each engine is allowed. The last is of the first order.
CAPS = {"auto": 80, "glasso": 80, "cholesky": 150, "quic": 80, "bcd-ic": 150, "bcgd": 20_000}


def factors(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    loadings = rng.laplace(size=(3, p)) + np.array([[2], [0], [0]])
    return rng.standard_normal((n, 3)) @ loadings + rng.standard_normal((n, p))


def smooth(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    field = gaussian_filter1d(rng.standard_normal((n, p)), rng.uniform(2, 6), axis=1)
    return field / field.std() + 0.5 * rng.standard_normal((n, 1)) + 0.1 * rng.standard_normal((n, p))


def duplicates(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    originals = rng.standard_normal((n, p // 3)) + rng.standard_normal((n, 1))
    return originals[:, rng.integers(p // 3, size=p)] + 10 ** rng.uniform(-4, -1, p) * rng.standard_normal((n, p))


KINDS: dict[str, Callable[[int, int, np.random.Generator], np.ndarray]] = {
    kind.__name__: kind for kind in (factors, smooth, duplicates)
}


class Trial(NamedTuple):
    lam: float
    warm: bool
    iterations: int
    passed: bool


def trials(kind: str, method: str, p: int, seed: int) -> Iterator[Trial]:
    """A warm fit starts from the answer at the λ before it. Each is judged in plain NumPy."""
    rng = np.random.default_rng(seed)
    samples, before = KINDS[kind](int(rng.integers(p // 4, 2 * p)), p, rng), None
    for lam in LAMBDAS:
        for start in [None] if before is None else [None, before]:
            fit = sparsecov.fit(samples, lam, method=method, warm_start=start, max_iter=CAPS[method])
            kkt = judge_precision(samples, fit.precision, lam).kkt
            passed = fit.status == "converged" and kkt is not None and kkt <= TOLERANCE
            yield Trial(lam, start is not None, fit.iterations, passed)
        before = fit


@click.command(context_settings={"show_default": True})
@click.option("--seeds", type=click.IntRange(min=1), default=10)
@click.option("--variables", type=click.IntRange(min=12), default=200)
@click.option("--method", "methods", multiple=True, type=click.Choice(list(CAPS)), default=list(CAPS))
def main(seeds: int, variables: int, methods: tuple[str, ...]) -> None:
    """Print each fit that fails, and the most iterations of each engine. Exits with 1 if any failed."""
    failures = 0
    for method in methods:
        counts = []
        for kind, seed in ((kind, seed) for kind in KINDS for seed in range(seeds)):
            for trial in trials(kind, method, variables, seed):
                counts.append(trial.iterations)
                if not trial.passed:
                    failures += 1
                    click.echo(f"{method} fails on {kind}, seed {seed}: {trial}")
        click.echo(f"{method}: {len(counts)} fits, at most {max(counts)} iterations")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
