"""Run one logistic peer: python -m benchmarks.workers.logistic PEER FOLDER N P LAMBDA THREADS

Reads FOLDER/features.npz and labels.npy; writes the weights to FOLDER/answer.f8 and the time to FOLDER/seconds.
Each peer means something else by its tolerance, so after a warm-up it is tightened, in cold runs, until the answer
passes the judge. The data is already in the layout that the peer prefers.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.cases import TOLERANCE
from benchmarks.judge import Verdict, judge_weights

TRIES = 3
QUICK_SECONDS = 1

# From the peer's own tolerance to the weights.
Solver = Callable[[float], np.ndarray]


def load_liblinear(x: sp.csr_matrix, y: np.ndarray, lam: float) -> Solver:
    from liblinear.liblinearutil import problem, train

    data = problem(y, x)

    def solve(tol: float) -> np.ndarray:
        model = train(data, f"-s 6 -c {1 / lam} -e {tol / 100} -q")
        return np.ctypeslib.as_array(model.w, (model.nr_feature,)) * model.get_labels()[0]

    return solve


def load_celer(x: sp.csr_matrix, y: np.ndarray, lam: float) -> Solver:
    from celer import LogisticRegression

    columns = x.tocsc()
    return lambda tol: LogisticRegression(C=1 / lam, tol=tol, fit_intercept=False).fit(columns, y).coef_.ravel()


def load_skglm(x: sp.csr_matrix, y: np.ndarray, lam: float) -> Solver:
    from skglm import SparseLogisticRegression

    columns, alpha = x.tocsc(), lam / len(y)

    def solve(tol: float) -> np.ndarray:
        model = SparseLogisticRegression(alpha, tol=tol * alpha, max_iter=200, fit_intercept=False)
        return model.fit(columns, y).coef_.ravel()

    return solve


def tighten(solve: Solver, judge: Callable[[np.ndarray], Verdict]) -> tuple[float, np.ndarray]:
    """The time and weights of the fastest run that passes, or of the last run if none does.

    LIBLINEAR's time varies tenfold with its random order of coordinates, so a quick peer gets several tries.
    """
    passed = []
    for tol in np.logspace(-2, -10, 17):
        for _ in range(TRIES):
            began = time.perf_counter()
            weights = solve(tol)
            seconds = time.perf_counter() - began
            kkt = judge(weights).kkt
            if kkt is not None and kkt <= TOLERANCE:
                passed.append((seconds, weights))
            if seconds > QUICK_SECONDS:
                break
        if passed:
            break
    return min(passed, key=lambda run: run[0], default=(seconds, weights))


def main() -> None:
    peer, folder, _n, _p, lam, _threads = sys.argv[1:]
    x, y = sp.csr_matrix(sp.load_npz(Path(folder, "features.npz"))), np.load(Path(folder, "labels.npy"))
    solve = {"liblinear": load_liblinear, "celer": load_celer, "skglm": load_skglm}[peer](x, y, float(lam))
    solve(0.1)
    seconds, weights = tighten(solve, lambda weights: judge_weights(x, y, weights, float(lam)))
    weights.astype(np.float64).tofile(Path(folder, "answer.f8"))
    Path(folder, "seconds").write_text(str(seconds))


if __name__ == "__main__":
    main()
