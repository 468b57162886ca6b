"""A column that is used as an annotation is not a variable."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparsecov.problem.preparation.columns import annotation, is_numeric
from sparsecov.problem.preparation.filters import VariableFilter
from sparsecov.problem.preparation.pieces import piece_size, whole_variables
from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.preparation.subsets import with_variables
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime

# Two copies of a column may differ by the rounding to float32.
_SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnotationColumns(VariableFilter):
    """The values must agree too, since two tables may both call their columns V1, V2, …"""

    name = "annotation_columns"
    flag = "setting annotations aside"

    titles: tuple[str, ...]
    taken: tuple[str, ...] = TO_LEARN

    def learn(self, source: Source, runtime: Runtime) -> Self:
        step, names = super().learn(source, runtime), source.names or ()
        return replace(step, taken=tuple(names[index] for index in np.flatnonzero(~step.kept).tolist()))

    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        kept = np.ones(source.shape[1], bool)
        for title, (index, values) in variables_called(self.titles, source, runtime).items():
            if is_numeric(column := annotation(source, title)):
                known = ~np.isnan(values) & ~np.isnan(column)
                kept[index] = not np.allclose(values[known], column[known], _SAME_VALUE, 0)
        return kept

    def summary(self, before: Source, after: Source) -> str | None:
        return f"took {quoted(self.taken)} out of the variables" if self.taken else None


def taken_variables(steps: Iterable[PreparationStep]) -> set[str]:
    """The annotations that were read as variables, and only then left out."""
    return {title for step in steps if isinstance(step, AnnotationColumns) for title in step.taken}


def variables_called(titles: tuple[str, ...], source: Source, runtime: Runtime) -> dict[str, tuple[int, np.ndarray]]:
    """The position and the values of each variable that has one of these names."""
    wanted = set(titles)
    found = {name: index for index, name in enumerate(source.names or ()) if name in wanted}
    if not found:
        return {}
    runtime.budget.require(8 * source.shape[0] * len(found), f"the annotations in {source.label}")
    narrow = with_variables(source, np.array([*found.values()]))
    values = whole_variables(narrow, 0, len(found), piece_size(runtime))
    return {name: (index, row) for (name, index), row in zip(found.items(), values, strict=True)}
