"""What a rule for choosing λ offers, and the simplest one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sparsecov.selection.likelihood import ebic, isolation_gain
from sparsecov.selection.path import Step, Walk


class Rule(ABC):
    """`score` is the name of its curve, and `empty` what it means when the rule prefers a graph without edges."""

    score: ClassVar[str]
    empty: ClassVar[str]
    # How many values of the grid to score before asking `is_settled`; None for all of them.
    stride: ClassVar[int | None] = None

    @abstractmethod
    def pilot(self) -> Walk:
        """A problem like the smallest that the rule will fit, whose graphs are the densest."""

    @abstractmethod
    def scores(self, steps: Sequence[Step]) -> list[float]:
        """One for each of these fits to all the data. Each call brings smaller values of λ than the last."""

    @abstractmethod
    def best(self, scores: np.ndarray) -> int:
        """The position of the choice."""

    def is_settled(self, scores: np.ndarray) -> bool:
        """Whether no score at a smaller λ could change the choice."""
        return False

    def wants_more(self, steps: Sequence[Step], scores: np.ndarray) -> bool:
        """Whether a λ below the last of at least two might be better than all of them."""
        return self.best(scores) == len(scores) - 1


@dataclass(frozen=True)
class Ebic(Rule):
    score: ClassVar[str] = "ebic"
    empty: ClassVar[str] = "no set of edges gains as much likelihood as it costs; try a smaller --gamma or --select cv"

    walk: Walk
    gamma: float

    def pilot(self) -> Walk:
        return self.walk

    def scores(self, steps: Sequence[Step]) -> list[float]:
        return [ebic(self.walk, step, self.gamma) for step in steps]

    def best(self, scores: np.ndarray) -> int:
        return lowest(scores)

    def wants_more(self, steps: Sequence[Step], scores: np.ndarray) -> bool:
        """The curve has a hump where variables get their first edges, which may hide that it is still falling."""
        gains = np.array([isolation_gain(self.walk, step) for step in steps[-2:]])
        before, last = scores[-2:] + (self.walk.covariance.n_samples or 0) * gains
        return super().wants_more(steps, scores) or last < before


def lowest(scores: np.ndarray) -> int:
    """The first that is lowest to within rounding, so that a tie goes to the sparser graph."""
    known = np.where(np.isnan(scores), np.inf, scores)
    return int(np.argmax(known <= known.min() + 1e-12 * abs(known.min())))
