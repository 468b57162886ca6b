"""The models that are not one precision matrix. Each has commands of its own, and its own `kind` of result file.

A new one is added to `KINDS`. A model that `fit` can solve goes in `models/registry.py` instead.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sparsecov.cli import joint, logistic, predict
from sparsecov.cli.options import Command, Values
from sparsecov.cli.summary import Rows


class ResultKind(NamedTuple):
    """What the common commands do with such a result.

    `check` takes the command's options, and the settings that are not to be as in the fit; it returns the exit code.
    `summary` makes the rows of `info` from the stored figures and settings. Where the result `has_groups`, `check`
    may get several inputs, and the figures have a list of the groups' own.
    """

    commands: Sequence[Command]
    check: Callable[[Values, Mapping[str, Any]], int]
    summary: Callable[[Mapping[str, Any], Mapping[str, Any]], Rows]
    has_groups: bool = False


KINDS = {
    "logistic": ResultKind([logistic.logistic, predict.predict], logistic.check_model, logistic.stored_rows),
    "joint": ResultKind([joint.joint], joint.check_groups, joint.stored_rows, has_groups=True),
}
