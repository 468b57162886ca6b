"""What a step of the preparation offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime

# The default of a field that `learn` fills in.
TO_LEARN: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparationStep(ABC):
    """What was asked for, and what has been learnt from some samples, so that the same can be done to others.

    A result stores the fields, which are arrays, plain values or tuples of them. A step holds no samples: it gives a
    source that does the work on each piece as it is read.
    """

    # What a result calls the step, and the option that asks for it.
    name: ClassVar[str]
    flag: ClassVar[str]
    # Whether the values that come out are no longer those that were measured.
    transforms: ClassVar[bool] = False
    # Whether `split` needs the values as they were before the step.
    needs_its_input: ClassVar[bool] = False

    def learn(self, source: Source, runtime: Runtime) -> Self:
        """The step with what it needs to know of these samples, in place of anything that it knew."""
        return self

    @abstractmethod
    def apply(self, source: Source, runtime: Runtime) -> Source:
        """These samples, which may be new ones, after the step."""

    def learn_and_apply(self, source: Source, runtime: Runtime) -> tuple[Self, Source]:
        step = self.learn(source, runtime)
        return step, step.apply(source, runtime)

    def split(self, train: Source, test: Source, runtime: Runtime) -> tuple[Source, Source]:
        """Both parts after the step, learnt again on the first. By default it has been done once for all samples."""
        return train, test

    def summary(self, before: Source, after: Source) -> str | None:
        """What the header says that the step did, if anything."""
        return None

    @property
    def spent_samples(self) -> int:
        """The degrees of freedom that the step takes from every variable."""
        return 0

    def request(self) -> dict[str, Any]:
        """The fields that were asked for, and not learnt."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.default is not TO_LEARN}
