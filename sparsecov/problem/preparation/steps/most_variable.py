"""`--most-variable`: keep the variables of largest variance."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.filters import VariableFilter
from sparsecov.problem.preparation.steps.transforms import TRANSFORMS
from sparsecov.problem.preparation.tally import VariableTally
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime

# Variances as close as this are tied, so that the choice does not turn on the order of a sum.
_TIED = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class MostVariable(VariableFilter):
    """Judges the variables after `transform`, but comes before it, so that later passes transform only the kept ones.

    A tie goes to the variable that comes first.
    """

    name = "most_variable"
    flag = "--most-variable"

    count: int
    transform: str = "none"

    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        if self.count >= source.shape[1]:
            return np.ones(source.shape[1], bool)
        if self.transform in TRANSFORMS:
            _, source = TRANSFORMS[self.transform].learn_and_apply(source, runtime)
        variance = VariableTally.of(source, runtime).variance
        least = np.sort(variance)[-self.count]
        kept = variance > least * (1 + _TIED)
        tied = np.flatnonzero(~kept & (variance >= least * (1 - _TIED)))
        kept[tied[: self.count - kept.sum()]] = True
        return kept

    def summary(self, before: Source, after: Source) -> str:
        judged = "" if self.transform == "none" else f", by their variance after {self.transform}"
        return f"{super().summary(before, after)}{judged}"
