"""Judging a stored joint fit again, from only its data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sparsecov.api.checking import NOT_DEFINITE, CheckVerdict, fault_of, require_same_data
from sparsecov.api.groups import GroupData, covariances_of
from sparsecov.api.inputs import reread_data
from sparsecov.api.joining import coupling_of
from sparsecov.certificate.evidence import Certificate
from sparsecov.models.joint.check import certify_joint
from sparsecov.problem.data import Samples
from sparsecov.problem.parts import named_variables, some_samples
from sparsecov.problem.penalty import Penalty
from sparsecov.results.joint_fit import ROWS, JointFit
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError


def check_joint(joint: JointFit, paths: Sequence[str], changes: Mapping[str, Any], runtime: Runtime) -> CheckVerdict:
    """`paths` are the inputs of the fit, in order. They are read with its own settings but for `changes`."""
    settings, fits = {**joint.settings, **changes}, [*joint.groups.values()]
    groups = [*_reread(joint, paths, changes, runtime)]
    covariances = covariances_of(groups, settings["standardize"], runtime)
    for group, fit, covariance in zip(groups, fits, covariances, strict=True):
        if (fault := fault_of(fit, covariance, runtime)) is not None:
            return CheckVerdict(
                Certificate(math.inf, math.inf, math.nan), settings["tol"], f"in group {group.name!r}, {fault}", None
            )
    refit = joint.first._refit_support is not None
    penalties = [Penalty(0.0, support=fit._refit_support) if refit else fit._penalty for fit in fits]
    coupling = coupling_of({**settings, "strength": 0 if refit else joint.strength}, [fit.n_samples for fit in fits])
    precisions = [fit.precision for fit in fits]
    certificate = certify_joint(covariances, penalties, coupling, precisions, runtime, settings["tol"])
    return CheckVerdict(certificate, settings["tol"], NOT_DEFINITE if math.isinf(certificate.kkt) else None, None)


def _reread(joint: JointFit, paths: Sequence[str], changes: Mapping[str, Any], runtime: Runtime) -> Iterator[GroupData]:
    is_split = ROWS in joint.first.arrays
    if len(paths) != (1 if is_split else len(joint.groups)):
        wanted = "the one input" if is_split else f"the {len(joint.groups)} inputs, in order,"
        raise InputError(f"give {wanted} that {joint.output} was fitted to, not {len(paths)}")
    whole = reread_data(paths[0], joint.first, changes, runtime, keep_samples=True) if is_split else None
    for k, (name, fit) in enumerate(joint.groups.items()):
        data, label = whole or reread_data(paths[k], fit, changes, runtime)
        # A group may have only some of its input's samples or variables, so their numbers say nothing yet.
        if data.fingerprint == fit._fingerprint:
            if absent := {*(fit.variable_names or ())} - {*(data.names or fit.variable_names or ())}:
                raise InputError(f"{label} has the values of the fit under other names: it has no {min(absent)!r}")
            data = named_variables(data, fit.variable_names, runtime.budget)
            if is_split and isinstance(data, Samples):
                data = some_samples(data, fit.arrays[ROWS], runtime.budget)
        require_same_data(replace(fit, n_samples=data.n_samples) if is_split else fit, data, label)
        yield GroupData(name, data, None)
