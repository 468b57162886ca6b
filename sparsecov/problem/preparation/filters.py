"""What the steps that leave out variables share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.preparation.subsets import with_variables
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError

_FEWEST_VARIABLES = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableFilter(PreparationStep):
    """Learns which variables to keep. Folds keep the same ones, since their graphs are compared with each other."""

    kept: np.ndarray = TO_LEARN

    @abstractmethod
    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        """Whether to keep each variable."""

    def learn(self, source: Source, runtime: Runtime) -> Self:
        kept = self.wanted(source, runtime)
        if kept.sum() < min(_FEWEST_VARIABLES, len(kept)):
            raise InputError(
                f"{self.flag} leaves {kept.sum()} of the {len(kept):,} variables of {source.label}, "
                f"and a graph needs at least {_FEWEST_VARIABLES}"
            )
        return replace(self, kept=kept)

    def apply(self, source: Source, runtime: Runtime) -> Source:
        if source.shape[1] != len(self.kept):
            raise InputError(
                f"{source.label} has {source.shape[1]:,} variables, but {self.flag} chose among {len(self.kept):,}"
            )
        return with_variables(source, np.flatnonzero(self.kept))

    def summary(self, before: Source, after: Source) -> str | None:
        return f"kept {after.shape[1]:,} of {before.shape[1]:,} variables"
