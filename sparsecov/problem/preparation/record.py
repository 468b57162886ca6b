"""The record of a preparation, which goes with the data and into the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sparsecov.problem.preparation.step import PreparationStep


@dataclass(frozen=True, eq=False)
class Preparation:
    """The learnt `steps` in order, and the `summary` of what they did, with a line for each that has one.

    `annotations` are those that were used, with a value for each sample of the input. The indices have the
    positions in the input of what was kept, and are None where that is everything. `read_index` is that of the
    variables as they were read, as through a mask. `names_as_read` are their names, where steps left some out; a
    result does not keep those.
    """

    steps: tuple[PreparationStep, ...] = ()
    summary: tuple[str, ...] = ()
    annotations: Mapping[str, np.ndarray] = field(default_factory=dict)
    sample_index: np.ndarray | None = None
    variable_index: np.ndarray | None = None
    read_index: np.ndarray | None = None
    names_as_read: Sequence[str] | None = None

    @property
    def spent_samples(self) -> int:
        return sum(step.spent_samples for step in self.steps)

    def annotation(self, title: str) -> np.ndarray:
        """A value for each of the samples that were kept."""
        column = self.annotations[title]
        return column if self.sample_index is None else column[self.sample_index]
