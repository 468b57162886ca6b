"""Scoring other samples under a stored result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sparsecov.api.groups import rows_by_group
from sparsecov.problem.data import Samples
from sparsecov.problem.parts import some_samples
from sparsecov.problem.preparation.wording import quoted
from sparsecov.results.fit_file import is_of_all_groups, read_fit
from sparsecov.results.joint_fit import JointFit, read_joint
from sparsecov.results.scoring import log_likelihood, read_others
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice


class Score(NamedTuple):
    log_likelihood: float
    n_samples: int | None
    n_variables: int


def score_result(values: Mapping[str, Any], changes: Mapping[str, Any], runtime: Runtime) -> Score:
    """`values` are the options of `score`, and `changes` those for reading that are not to be as in the fit."""
    result, picks = values["result"], (values["lambda"], values["group"])
    if is_of_all_groups(result, *picks):
        return _each_in_its_group(read_joint(result, runtime.budget), values["data"], changes, runtime)
    fit = read_fit(result, runtime.budget, *picks)
    data = read_others(fit, values["data"], changes, runtime)
    return Score(log_likelihood(fit, data, runtime), data.n_samples, fit.n_variables)


def _each_in_its_group(joint: JointFit, path: str, changes: Mapping[str, Any], runtime: Runtime) -> Score:
    if (title := joint.settings.get("groups")) is None:
        raise InputError(
            f"{joint.output} holds several groups; pick one with --group, from {quoted([*joint.groups], 10)}"
        )
    data = read_others(joint.first, path, changes, runtime, [title])
    assert isinstance(data, Samples)
    groups = rows_by_group(data.preparation.annotation(title))
    if unknown := [name for name in groups if name not in joint.groups]:
        raise InputError(f"{joint.output} has no group {quoted(unknown)}; to score all samples under one, use --group")
    if not (n := sum(map(len, groups.values()))):
        raise InputError(f"no sample has a value for {title!r}; to score them under one group, use --group")
    if n < data.n_samples:
        runtime.emit(Notice(f"{data.n_samples - n:,} samples have no value for {title!r}, and are left out"))
    total = 0.0
    for name, rows in groups.items():
        total += len(rows) * log_likelihood(joint.groups[name], some_samples(data, rows, runtime.budget), runtime)
    return Score(total / n, n, joint.n_variables)
