"""One fit by GGLasso, in an environment that has it: python gglasso_fit.py PROBLEM.npz ANSWER.npz"""

import sys
import time
from typing import Any

import numpy as np
from gglasso.problem import glasso_problem

REGULARISERS = {"group": "GGL", "chain": "FGL"}
# A first problem of this size has its kernels compiled before the clock starts.
WARM_UP = 8


def solved(s: np.ndarray, n: Any, model: str, lam: float, mu: float) -> Any:
    if model == "latent":
        problem = glasso_problem(s[0], n, reg_params={"lambda1": lam, "mu1": mu}, latent=True, do_scaling=False)
    else:
        parameters = {"lambda1": lam, "lambda2": mu}
        problem = glasso_problem(s, n, reg=REGULARISERS[model], reg_params=parameters, do_scaling=False)
    problem.solve()
    return problem.solution


def main() -> None:
    given = np.load(sys.argv[1])
    s, rest = given["s"], [given[name].item() for name in ("n", "model", "lam", "mu")]
    solved(s[:, :WARM_UP, :WARM_UP].copy(), *rest)
    began = time.perf_counter(), time.process_time()
    solution = solved(s, *rest)
    times = time.perf_counter() - began[0], time.process_time() - began[1]
    low = solution.lowrank_ if rest[1] == "latent" else np.zeros(s.shape[1:])
    np.savez(sys.argv[2], precision=np.reshape(solution.precision_, s.shape), low=low, times=times)


if __name__ == "__main__":
    main()
