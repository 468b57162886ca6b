"""The certificate of a matrix that comes from anywhere."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate import certify as certificate
from sparsecov.certificate.between import certify_between
from sparsecov.certificate.evidence import Certificate, combined
from sparsecov.linalg import ordering, sparse
from sparsecov.models.lasso import routing
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.context import Runtime
from sparsecov.screening import components
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.screen import screen

# A copy of the matrix, and one of a component with its order.
_BYTES_PER_ENTRY = 4 * sparse.BYTES_PER_ENTRY


def certify(
    covariance: Covariance, penalty: Penalty, precision: sp.csr_array, runtime: Runtime, tol: float
) -> Certificate:
    """Judge `precision` over all pairs. One that is not symmetric counts as not definite."""
    runtime.budget.require(_BYTES_PER_ENTRY * precision.nnz, "checking the matrix")
    if not np.isfinite(precision.data).all() or (precision != precision.T).nnz:
        return certificate.NOT_DEFINITE
    weights, a = penalty.weights(covariance.n_variables, runtime.budget), sparse.from_scipy(precision)
    whole = ScreenedProblem(covariance, weights, screen(covariance, weights, runtime))
    parent = whole.screen.components(covariance, weights)
    components.join(parent, a.rows(), a.indices)
    labels = components.roots(parent)
    found = [certify_between(whole, labels, runtime)]
    for variables in routing.split(labels, closed_forms=False).groups:
        if len(variables) > certificate.ALWAYS_FACTORED:
            variables = variables[ordering.locality_order(a.with_data(abs(a.data)).submatrix(variables))]
        part = a.submatrix(variables, 1 / whole.unit[variables])
        verdict = certificate.certify(whole.component(variables, runtime.budget), part, tol, runtime)
        found.append(replace(verdict, objective=verdict.objective + whole.objective_offset(variables)))
    return combined(found)
