"""Answers from an outside solver: CVXPY with Clarabel, on the objective as it is written, to a gap of 1e-10.

The input comes from integer arithmetic, so that it is the same with any version of NumPy.
"""

import numpy as np
import pytest
from oracle import METHODS, pairs_of, solved

from sparsecov.problem.penalty import Penalty

P = 14
DISTANCE = abs(np.subtract.outer(np.arange(P), np.arange(P)))
# The number of samples, the penalty, and whether the variables are standardised.
PROBLEMS = {
    "defaults": (40, Penalty(0.2), True),
    "scikit-learn's conventions": (40, Penalty(0.5, False), False),
    "fewer samples than variables": (8, Penalty(0.05, False), True),
    "overrides and zeros": (
        40,
        Penalty(0.15, overrides=pairs_of(DISTANCE == 2, np.full((P, P), 0.02)), zeros=pairs_of(DISTANCE == 3)),
        True,
    ),
    "a support without a penalty": (40, Penalty(0.0, support=pairs_of((DISTANCE == 1) | (DISTANCE == 5))), True),
}
# The objective, the number of edges, and the first three entries of A.
ANSWERS = {
    "defaults": (14.519830986, 42, [1.01042, -0.3671, 0.0]),
    "scikit-learn's conventions": (28.777584202, 41, [1.40836, -0.05566, 0.0]),
    "fewer samples than variables": (-2.523792268, 57, [4.37983, -0.24612, 0.89198]),
    "overrides and zeros": (13.009306938, 44, [1.13173, -0.47622, 0.04895]),
    "a support without a penalty": (6.937881899, 22, [1.79757, -1.16094, 0.0]),
}


def samples_of(n):
    codes = np.array([pow(7, 3 + k * k, 10_007) for k in range(n * (P + 2))]).reshape(n, P + 2)
    noise = codes / 5003.5 - 1
    return (noise[:, 2:] + 0.7 * noise[:, 1:-1] + 0.6 * noise[:, :1]) * (1 + np.arange(P) / 4)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_answer_is_that_of_another_solver(name, method, runtime):
    (n, penalty, standardize), (objective, edges, entries) = PROBLEMS[name], ANSWERS[name]
    answer = solved(samples_of(n), penalty, runtime, method=method, standardize=standardize, tol=1e-7, max_iter=10_000)
    assert (answer.status, answer.edges) == ("converged", edges)
    assert answer.certificate.objective == pytest.approx(objective, abs=1e-7)
    assert answer.certificate.objective - answer.certificate.gap <= objective + 1e-8
    np.testing.assert_allclose(answer.precision.toarray()[0, :3], entries, atol=1e-4)
