"""How right the graph of each rule is, on simulated data: a table of mean precision / recall.

python -m benchmarks.recovery [--problem NAME ...] [--rule NAME ...] [--variables P] [--samples N ...] [--seeds K]
                             [--shuffled FILE]

`--shuffled` adds independent variables with the distributions of measured ones: P columns of the matrix X in an HDF5
file, each shuffled by itself. They have at most the variables and the samples of that file.

For independent variables, a cell is the number of runs that found any edge. A star marks a cell in which some run
warned that the test may be out of its depth.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter
from scipy.sparse.linalg import spsolve_triangular

import sparsecov
from sparsecov.api.checking import recovery_of
from sparsecov.problem import gallery

# The true precision matrix, and the samples.
Simulated = tuple[sp.csr_array, np.ndarray]
# From the numbers of variables and of samples, and a seed.
Simulator = Callable[[int, int, int], Simulated]

RULES: dict[str, dict[str, Any]] = {
    "fdr": {"fdr": 0.05},
    **{rule: {"select": rule} for rule in ("ebic-refit", "ebic", "stars", "cv")},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "fdr-time-series": {"fdr": 0.05, "time_series": True},
    "fdr-mcp": {"fdr": 0.05, "reweight": "mcp"},
    "ebic-mcp": {"select": "ebic", "reweight": "mcp"},
}


def from_gallery(kind: str, p: int, n: int, seed: int) -> Simulated:
    truth, blocks = gallery.simulate(kind, p, n, seed)
    return truth, np.vstack([*blocks])


def tree(parent_of: Callable[[np.ndarray], np.ndarray], slope: float, p: int, n: int, seed: int) -> Simulated:
    """Each variable is noise plus `slope` times its parent, which comes before it. A root is its own parent."""
    each = np.arange(p, dtype=np.int32)
    children = each[parent_of(each) != each]
    root = sp.eye_array(p) - sp.csr_array((np.full(len(children), slope), (children, parent_of(children))), (p, p))
    noise = np.random.default_rng(seed).standard_normal((p, n))
    return (root.T @ root).tocsr(), spsolve_triangular(root.tocsr(), noise).T


def under_a_factor(p: int, n: int, seed: int) -> Simulated:
    """A chain, and one hidden factor with about as much variance. Only the chain counts as true."""
    (truth, samples), rng = from_gallery("chain", p, n, seed), np.random.default_rng([seed, 1])
    return truth, samples + np.outer(rng.standard_normal(n), rng.standard_normal(p))


def independent(draw: Callable[[np.random.Generator, tuple[int, int]], Any], p: int, n: int, seed: int) -> Simulated:
    return sp.eye_array(p, format="csr"), draw(np.random.default_rng(seed), (n, p))


def shuffled(file: Path, p: int, n: int, seed: int) -> Simulated:
    with h5py.File(file) as opened:
        measured, rng = opened["X"][:n], np.random.default_rng(seed)
    samples = rng.permuted(measured[:, rng.permutation(measured.shape[1])[:p]], axis=0)
    return sp.eye_array(samples.shape[1], format="csr"), samples


PROBLEMS: dict[str, Simulator] = {
    **{kind: partial(from_gallery, kind) for kind in gallery.KINDS},
    "strong-chain": partial(tree, lambda each: np.maximum(each - 1, 0), 0.9),
    "hubs-20": partial(tree, lambda each: each - each % 20, 0.8),
    "hubs-100": partial(tree, lambda each: each - each % 100, 0.8),
    "factor": under_a_factor,
    "gaussian": partial(independent, lambda rng, shape: rng.standard_normal(shape)),
    "t3": partial(independent, lambda rng, shape: rng.standard_t(3, shape)),
    "poisson-0.01": partial(independent, lambda rng, shape: rng.poisson(0.01, shape)),
    "poisson-0.05": partial(independent, lambda rng, shape: rng.poisson(0.05, shape)),
    "ar1": partial(independent, lambda rng, shape: lfilter([1], [1, -0.8], rng.standard_normal(shape), axis=0)),
}


def cell(simulate: Simulator, options: dict[str, Any], p: int, n: int, seeds: int) -> str:
    """An empty graph has no false edge, so its precision is 1."""
    precisions, recalls, with_edges = [], [], 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(seeds):
            truth, samples = simulate(p, n, seed)
            fit = sparsecov.fit(samples, **options)
            recovery = recovery_of(fit.precision, truth)
            precisions.append(1 - recovery.false_edges / max(1, fit.edges))
            recalls.append(recovery.true_positive_rate)
            with_edges += fit.edges > 0
    star = "*" if caught and "fdr" in options else ""
    if recovery.true_edges == 0:
        return f"{with_edges} of {seeds}{star}"
    return (f"{np.mean(precisions):.3f} / {np.mean(recalls):.3f}" if with_edges else "empty") + star


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problem", nargs="*", choices=PROBLEMS, default=[*gallery.KINDS])
    parser.add_argument("--rule", nargs="+", choices=RULES | VARIANTS, default=[*RULES])
    parser.add_argument("--variables", type=int, default=1000)
    parser.add_argument("--samples", type=int, nargs="+", default=[200, 1000])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--shuffled", type=Path, metavar="FILE")
    given = parser.parse_args()
    if min(given.variables, given.seeds, *given.samples) < 1:
        parser.error("--variables, --samples and --seeds must be 1 or more")
    problems = {name: PROBLEMS[name] for name in given.problem}
    if given.shuffled:
        problems["shuffled"] = partial(shuffled, given.shuffled)
    print(f"| rule | samples | {' | '.join(problems)} |\n{'|---' * (2 + len(problems))}|")
    for rule in given.rule:
        for n in given.samples:
            options = (RULES | VARIANTS)[rule]
            cells = (cell(each, options, given.variables, n, given.seeds) for each in problems.values())
            print(f"| `{rule}` | {n:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
