"""The certificate of the groups' matrices, wherever they come from."""

from collections.abc import Sequence

import numpy as np

from sparsecov.certificate.certify import NOT_DEFINITE
from sparsecov.certificate.evidence import Certificate, combined
from sparsecov.models.joint import links
from sparsecov.models.joint.certificate import certify_part
from sparsecov.models.joint.coupling import Coupling
from sparsecov.models.joint.problem import JointProblem, Matrices
from sparsecov.models.joint.solve import bundles, weighted
from sparsecov.models.lasso.check import certify
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.context import Runtime
from sparsecov.screening import components


def certify_joint(
    covariances: Sequence[Covariance],
    penalties: Sequence[Penalty],
    coupling: Coupling,
    precisions: Matrices,
    runtime: Runtime,
    tol: float,
) -> Certificate:
    """Judge symmetric `precisions` over all pairs and groups. Groups that are coupled have the same penalty."""
    if coupling.strength == 0:
        groups = zip(covariances, penalties, precisions, coupling.shares, strict=True)
        own = [certify(s, penalty, a, runtime, tol / max(1.0, w)) for s, penalty, a, w in groups]
        return weighted(own, coupling.shares)
    problem = JointProblem(covariances, penalties[0].weights(covariances[0].n_variables, runtime.budget), coupling)
    parent = links.joint_components(problem, links.screen_groups(problem, runtime))
    for a in precisions:
        components.join(parent, *a.nonzero())
    parts, coupled = bundles(components.roots(parent))
    found = [certify_part(problem.part(own), problem.cut(precisions, own), tol, runtime) for own in coupled]
    return combined([_of_isolated(problem, precisions, parts.singles), *found])


def _of_isolated(problem: JointProblem, precisions: Matrices, variables: np.ndarray) -> Certificate:
    """For these the minimum is known, so the gap is exact."""
    diagonal, shares = np.array([a.diagonal()[variables] for a in precisions]), problem.coupling.shares
    if not (diagonal > 0).all():
        return NOT_DEFINITE
    ratio = diagonal * problem.variance[:, variables]
    kkt = (shares[:, None] * abs(1 - 1 / ratio)).max(initial=0)
    objective, gap = (shares @ terms.sum(axis=1) for terms in (ratio - np.log(diagonal), ratio - 1 - np.log(ratio)))
    return Certificate(float(kkt), float(objective), max(0.0, float(gap)))
