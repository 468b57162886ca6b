"""Tying a run to its checkpoint, which must be of the same data and the same problem."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsecov.models.registry import model_of
from sparsecov.problem.data import Data
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.preparation.plan import requests
from sparsecov.problem.settings import Checkpointing, Reading
from sparsecov.results.atomic import check_output
from sparsecov.results.checkpoint import FORMAT, Checkpoint
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.events import Notice

# The settings that decide the answer. The others, such as the method, the tolerance and the resources, may change.
_DECISIVE = ["covariance", "lambda", "lambdas", "edges", "select", "standardize", "penalize_diagonal", "refit"]
_DECISIVE += ["fdr", "reweight", "time_series"]
_OWN_FILES = ("data", "penalties", "weights", "zeros", "support", "warm_start", "config", "output")


def check_checkpoint(values: Mapping[str, Any]) -> None:
    """Raise now, before the input is read, if the checkpoint could not be written."""
    if (path := Checkpointing.pick(values).checkpoint) is None:
        return
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise SettingError(f"--checkpoint must be the name of a plain file, which {path} is not")
    own = [(name, values.get(name)) for name in _OWN_FILES]
    own += [("mask, annotations or list of names", file) for file in Reading.pick(values).files()]
    for name, other in own:
        if isinstance(other, str | os.PathLike) and os.path.realpath(other) == os.path.realpath(path):
            raise SettingError(
                f"{path} is the {name.replace('_', ' ')} of this run; give --checkpoint a file of its own"
            )
    if not os.path.exists(path) or not os.path.getsize(path):
        check_output(path, replaces=FORMAT)


def resume(
    values: Mapping[str, Any],
    data: Data,
    penalty: Penalty,
    record: Mapping[str, Any],
    runtime: Runtime,
    further: Mapping[str, Any] | None = None,
) -> None:
    """Open the checkpoint, if there is to be one. `record` holds the run's resolved settings.

    `further` is whatever else decides the answer, under names that a message can use.
    """
    wanted = Checkpointing.pick(values)
    if wanted.checkpoint is None or values.get("dry_run"):
        return
    # The steps come first, since they change the fingerprint too, and the first difference is the one that is told.
    problem: dict[str, Any] = requests(data.preparation.steps)
    # A tall matrix and its transpose have the same fingerprint.
    problem |= {"data": data.fingerprint, "the number of variables": data.n_variables}
    problem |= {f"--{name.replace('_', '-')}": record.get(name) for name in (*_DECISIVE, *model_of(record).record())}
    lists = {"--penalties": penalty.overrides, "--zeros": penalty.zeros, "--support": penalty.support}
    lists["--weights"] = penalty.factors
    problem |= {flag: _digest(pairs) for flag, pairs in lists.items() if pairs is not None}
    problem |= further or {}
    was_empty = os.path.exists(wanted.checkpoint) and not os.path.getsize(wanted.checkpoint)
    checkpoint = Checkpoint(wanted.checkpoint, problem, runtime.budget)
    runtime.journal.attach(checkpoint, wanted.checkpoint_interval)
    if len(checkpoint):
        runtime.emit(Notice(f"resuming from the checkpoint {wanted.checkpoint}", warning=False))
    elif was_empty:
        runtime.emit(Notice(f"the checkpoint {wanted.checkpoint} is empty, so the run starts from the beginning"))


def _digest(pairs: Pairs) -> str:
    digest = hashlib.sha256()
    for column in vars(pairs).values():
        if column is not None:
            digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()
