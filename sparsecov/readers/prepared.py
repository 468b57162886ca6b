"""The prepared data of a file, or of a matrix in memory."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from sparsecov.problem.data import Data
from sparsecov.problem.preparation.plan import planned
from sparsecov.problem.preparation.prepare import Purpose, prepared_data
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Source
from sparsecov.readers.annotating import annotated, asked_for
from sparsecov.readers.memory import source_of
from sparsecov.readers.opening import open_source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import SettingError

_PLAINLY = Purpose()


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def read_data(
    given: Any,
    reading: Reading,
    runtime: Runtime,
    purpose: Purpose = _PLAINLY,
    *,
    columns: Sequence[str] = (),
    steps: Sequence[PreparationStep] | None = None,
    **changes: Any,
) -> tuple[Data, str]:
    """The prepared data of a path or of a matrix in memory, and what a message calls it.

    `columns` are annotations to record beside those that `reading` names. `steps` that were learnt on other samples
    take the place of those that it asks for, and `changes` that of its options for the reader.
    """
    lists = {word: _name_list(path, runtime) for word, path in reading.list_files().items()}
    covariates = [term for word in reading.regress_out or () for term in lists.get(word, [word])]
    reading = replace(reading, regress_out=tuple(covariates) or None)
    with opened_input(given, reading, runtime, asked_for(reading, columns), **changes) as opened:
        source, reading = annotated(opened, reading, columns, runtime)
        plan = planned(reading, lists, [*source.annotations()], held=purpose.keep_samples) if steps is None else steps
        return prepared_data(source, plan, reading, purpose, runtime, learn=steps is None), source.label


def _name_list(path: str, runtime: Runtime) -> list[str]:
    from sparsecov.readers.annotations import read_name_list  # Few runs need the readers of tables.

    return read_name_list(path, runtime)


def opened_input(
    given: Any, reading: Reading, runtime: Runtime, is_annotation: Callable[[str], bool], **changes: Any
) -> AbstractContextManager[Source]:
    """`changes` are options of the reader that take the place of those from `reading`."""
    picking: dict[str, Any] = {"annotated": is_annotation, "feature_type": reading.feature_type, "mask": reading.mask}
    if is_path(given):
        options = {"transpose": reading.transpose, "covariance": reading.covariance, **picking, **changes}
        keep_empty = reading.missing == "mean"
        return open_source(os.fspath(given), runtime, dataset=reading.dataset, keep_empty=keep_empty, **options)
    if reading.dataset is not None:
        raise SettingError("dataset picks a matrix from a file, but the data is already in memory")
    return nullcontext(source_of(_transposed(given) if reading.transpose else given, runtime, **picking | changes))


def _transposed(matrix: Any) -> Any:
    if getattr(matrix, "ndim", 2) > 2:
        raise SettingError("transpose swaps the two axes of a matrix; move the time axis of a grid to the front")
    return matrix.T if hasattr(matrix, "T") else np.transpose(matrix)
