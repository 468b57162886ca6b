"""What a rule for choosing λ offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from sparsecov.selection.path import Step, Walk

# With this many possible edges, fits are costly and scores steady, so a rule may estimate and leap.
MANY_PAIRS = 100_000


class Rule(ABC):
    """`score` is the name of its curve, and `empty` what it means when the rule prefers a graph without edges.

    Below, `steps` are fits to all the data by falling λ, and `scores` has one value for each of them.
    """

    score: ClassVar[str]
    empty: ClassVar[str]
    # How many times the default grid is halved on both sides of the best value.
    refinements: ClassVar[int] = 0

    @property
    def stride(self) -> int | None:
        """How many values of the grid to score before asking whether to go on; None for all of them."""
        return None

    @abstractmethod
    def pilot(self) -> Walk:
        """A problem like the smallest that the rule will fit, whose graphs are the densest."""

    @abstractmethod
    def scores(self, steps: Sequence[Step]) -> list[float]:
        """Of some steps that have no score yet."""

    @abstractmethod
    def best(self, scores: np.ndarray) -> int:
        """The position of the choice."""

    def is_settled(self, scores: np.ndarray) -> bool:
        """Whether no score at a smaller λ could change the choice."""
        return False

    def has_peaked(self, steps: Sequence[Step], scores: np.ndarray) -> bool:
        """Whether a smaller λ is too unlikely to be better for the default grid to go on."""
        return self.best(scores) < len(scores) - 1

    def leap(self, steps: Sequence[Step], scores: np.ndarray) -> float:
        """The share of the last λ down to which the choice is unlikely to lie, so that values can be passed over."""
        return 1.0

    def confirmed(self, steps: Sequence[Step], scores: np.ndarray) -> np.ndarray:
        """The scores after the search, for a rule that has only estimated the best one."""
        return scores

    def columns(self, steps: Sequence[Step]) -> dict[str, np.ndarray]:
        """What the curve shows beside λ, the edges and the score."""
        return {}

    def stability(self, lam: float, precision: sp.csr_array) -> sp.csr_array | None:
        return None


def lowest(scores: np.ndarray) -> int:
    """The first that is lowest to within rounding, so that a tie goes to the sparser graph."""
    known = np.where(np.isnan(scores), np.inf, scores)
    return int(np.argmax(known <= known.min() + 1e-12 * abs(known.min())))
