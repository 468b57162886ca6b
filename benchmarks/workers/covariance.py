"""Run one Python peer: python -m benchmarks.workers.covariance PEER FOLDER N P LAMBDA THREADS

The files are those of covariance.R. Every peer keeps its default tolerance, and takes its threads from the environment.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

Solver = Callable[[np.ndarray, float], np.ndarray | sp.spmatrix]


def load_squic() -> Solver:
    import squic

    return lambda x, lam: squic.run(((x - x.mean(axis=0)) / x.std(axis=0)).T, lam, verbose=0)[0]


def load_sklearn() -> Solver:
    from sklearn.covariance import graphical_lasso

    # It leaves the diagonal unpenalised; adding λ to the diagonal of S poses our problem.
    return lambda x, lam: graphical_lasso(np.corrcoef(x, rowvar=False) + lam * np.eye(x.shape[1]), lam)[1]


def main() -> None:
    peer, folder, n, p, lam, _threads = sys.argv[1:]
    solve = {"squic": load_squic, "sklearn": load_sklearn}[peer]()
    samples = np.fromfile(Path(folder, "samples.f8")).reshape(int(n), int(p))
    began = time.perf_counter()
    answer = solve(samples, float(lam))
    seconds = time.perf_counter() - began
    entries = sp.coo_array(answer)
    np.column_stack([entries.row, entries.col, entries.data]).tofile(Path(folder, "answer.f8"))
    Path(folder, "seconds").write_text(str(seconds))


if __name__ == "__main__":
    main()
