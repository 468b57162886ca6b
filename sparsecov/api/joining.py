"""One joint fit, in two steps: `pose_joint` reads the groups, and `fit_joint` solves them."""

import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from sparsecov.api.fitting import Problem, fit_of
from sparsecov.api.groups import GroupData, covariances_of, separate_inputs, split_input
from sparsecov.api.inputs import located_files, penalty_of, warm_start_of
from sparsecov.api.resuming import check_checkpoint, resume
from sparsecov.models.joint.coupling import KINDS, Coupling
from sparsecov.models.joint.problem import Matrices
from sparsecov.models.joint.settings import Grouping
from sparsecov.models.joint.solve import JointSolution, solve_joint
from sparsecov.models.lasso.model import PlainLasso
from sparsecov.models.registry import settings_of
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import unpenalised_on
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import Choice, Reading
from sparsecov.readers.prepared import is_path
from sparsecov.results.fit import Fit
from sparsecov.results.joint_fit import ROWS, JointFit, read_joint
from sparsecov.results.overlap import overlap_of
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.selection.joint import JointSearch


class PosedGroups(NamedTuple):
    """`common` has the penalty, the settings and the record of all groups, with the first one's data."""

    groups: list[GroupData]
    grouping: Grouping
    common: Problem


def pose_joint(values: Mapping[str, Any], runtime: Runtime, labels: Any = None) -> PosedGroups:
    """`values["data"]` is a sequence or a mapping of inputs. `labels` has each sample's group, in place of a column."""
    grouping, reading, choice, inputs = Grouping.pick(values), Reading.pick(values), Choice.pick(values), values["data"]
    settings, lam = replace(settings_of(values), **choice.implied()), values.get("lambda")
    (grouping if labels is None else replace(grouping, groups="labels")).require_usable(values)
    labels = grouping.groups if labels is None else labels
    if labels is not None and len(inputs) != 1:
        raise SettingError("--groups splits one input; with several, leave it out, and each is a group")
    for given in inputs.values() if isinstance(inputs, Mapping) else inputs:
        check_checkpoint({**values, "data": given})
    purpose = Purpose(standardize=settings.standardize, warned=True)
    with runtime.control.reading():
        if labels is None:
            groups = separate_inputs(inputs, reading, purpose, runtime)
        else:
            groups = split_input(inputs[0], labels, reading, purpose, runtime)
        penalty = penalty_of(lam or 0.0, {**values, **asdict(settings)}, groups[0].data, runtime)
        identity = [(group.name, group.data.fingerprint, _digest(group.rows)) for group in groups]
    record = {**_origins(groups), **located_files({**values, "data": None}), "lambda": lam, **asdict(grouping)}
    record |= {"strength": grouping.strength or 0.0} if lam is not None else {}
    record |= {**choice.record(), **reading.record(), **asdict(settings)}
    record = {name: value for name, value in record.items() if value is not None}
    decisive = {f"--{each.key}": record.get(each.name) for each in Grouping.options()}
    resume(values, groups[0].data, penalty, record, runtime, {"the groups": identity, **decisive})
    return PosedGroups(groups, grouping, Problem(groups[0].data, "", PlainLasso(), penalty, settings, choice, record))


def fit_joint(posed: PosedGroups, runtime: Runtime, warm_start: Any = None) -> JointFit:
    (groups, grouping, common), clock, curve = posed, Stopwatch(), None
    covariances, settings = covariances_of(groups, common.settings.standardize, runtime), common.settings
    coupling = coupling_of(common.record, [group.data.n_samples for group in groups])
    if common.choice.select is None:
        start = _warm_start(warm_start, covariances, settings.standardize, runtime)
        solution = solve_joint(covariances, common.penalty, coupling, settings, runtime, warm_start=start)
    else:
        search = JointSearch(covariances, common.penalty, coupling, grouping.strength, settings, common.choice, runtime)
        chosen, solution = search.choose()
        common, coupling, curve = common.at(chosen.lam), coupling._replace(strength=chosen.strength), search.curve()
    seconds, particular, fits = clock.seconds(), overlap_of(solution.precisions).particular, {}
    for k, group in enumerate(groups):
        figures: dict[str, Any] = {"name": group.name, "weight": float(coupling.shares[k])}
        figures["particular_edges"] = int(particular[k])
        fit = _fit_of_group(common, group, covariances[k], solution, k, seconds)
        fits[group.name] = replace(fit, figures=figures, warnings=[*runtime.warnings])
    return JointFit(groups=fits, strength=coupling.strength, settings=common.record, selection=curve)


def coupling_of(settings: Mapping[str, Any], sizes: Sequence[int | None]) -> Coupling:
    """`sizes` are the groups' numbers of samples. Those of covariances are all alike, or all unknown."""
    counts = np.array([size if settings["weigh_groups"] and size else 1 for size in sizes], float)
    return Coupling(KINDS[settings["coupling"]], float(settings.get("strength", 0)), counts / counts.mean())


def _fit_of_group(
    common: Problem, group: GroupData, covariance: Covariance, whole: JointSolution, k: int, seconds: float
) -> Fit:
    a, record = whole.precisions[k], {name: value for name, value in common.record.items() if name != "data"}
    own = Solution(a, whole.status, whole.certificate, whole.iterations, whole.history, whole.engines)
    own = replace(own, support=unpenalised_on(a).support if whole.refit else None)
    own = replace(own, arrays={} if group.rows is None else {ROWS: group.rows})
    record = located_files({"data": group.origin}) | record
    return fit_of(replace(common, data=group.data, record=record), covariance, own, seconds)


def _origins(groups: Sequence[GroupData]) -> dict[str, Any]:
    """The setting `data`: the one file, or each group's. It is left out for data in memory."""
    files = [located_files({"data": group.origin}).get("data") for group in groups]
    return {} if None in files else {"data": files if groups[0].rows is None else files[0]}


def _digest(rows: np.ndarray | None) -> int | None:
    return None if rows is None else zlib.crc32(rows.astype("<i8").data)


def _warm_start(given: Any, covariances: Sequence[Covariance], standardize: bool, runtime: Runtime) -> Matrices | None:
    if given is None:
        return None
    earlier = read_joint(os.fspath(given), runtime.budget) if is_path(given) else given
    if not isinstance(earlier, JointFit):
        raise SettingError(f"warm_start must be a joint fit or the path of one, not {type(given).__name__}")
    if len(earlier.groups) != len(covariances):
        raise InputError(f"the warm start has {len(earlier.groups)} groups, and the data {len(covariances)}")
    pairs = zip(earlier.groups.values(), covariances, strict=True)
    return [warm_start_of(fit, covariance, standardize, runtime) for fit, covariance in pairs]
