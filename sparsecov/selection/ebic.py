"""The extended BIC as a rule: of the penalised fits, or of their unpenalised refits."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.selection.indefinite import is_unsound
from sparsecov.selection.likelihood import ebic, shrinkage
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.rule import Rule, lowest

# The search goes on until the score has risen at this many values in a row,
_RISES = 2
# and is above its best by so many times the shrinkage: on a hump, and once the best graph leaves no hump to come.
_ON_A_HUMP, _PAST_THE_HUMPS = 2.0, 0.1
# No hump is to come once the best graph has edges at this share of the variables that the last one links.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Ebic(Rule):
    score: ClassVar[str] = "ebic"
    empty: ClassVar[str] = "no set of shrunken edges gains as much likelihood as it costs; try --select ebic-refit"

    walk: Walk
    gamma: float

    @property
    def stride(self) -> int:
        return 1

    def pilot(self) -> Walk:
        return self.walk

    def scores(self, steps: Sequence[Step]) -> list[float]:
        return [self._score(step) for step in steps]

    def best(self, scores: np.ndarray) -> int:
        return lowest(scores)

    def has_peaked(self, steps: Sequence[Step], scores: np.ndarray) -> bool:
        """The curve has a hump where variables get their first edges, which cost in full but are still shrunk."""
        if not _keeps_rising(scores):
            return False
        best = self.best(scores)
        past = steps[best].linked.sum() >= _NEARLY_ALL * steps[-1].linked.sum()
        within_reach = self.walk.independent_samples * shrinkage(self.walk, steps[-1])
        return not scores[-1] - scores[best] <= (_PAST_THE_HUMPS if past else _ON_A_HUMP) * within_reach

    def _score(self, step: Step) -> float:
        score = ebic(self.walk, step, self.gamma)
        if math.isnan(score) and is_unsound(self.walk.covariance, step.solution.precision):
            raise NoMinimiserError(
                f"S is indefinite, and the fit at lambda {step.lam:g} owes its likelihood to the negative eigenvalues"
            )
        return score


@dataclass(frozen=True)
class EbicRefit(Ebic):
    """A refit is not shrunk, so the curve has no hump. Its least value lies in a narrow range of λ."""

    empty: ClassVar[str] = "no set of edges gains as much likelihood as it costs; try a smaller --gamma"
    refinements: ClassVar[int] = 2

    _known: dict[bytes, float] = field(default_factory=dict)

    def has_peaked(self, steps: Sequence[Step], scores: np.ndarray) -> bool:
        return _keeps_rising(scores)

    def _score(self, step: Step) -> float:
        """A graph is refitted once, so that the values of λ which share it tie exactly."""
        a = step.solution.precision
        graph = hashlib.sha256(a.indptr.tobytes() + a.indices.tobytes()).digest()
        if graph not in self._known:
            self._known[graph] = super()._score(self._refitted(step))
        return self._known[graph]

    def _refitted(self, step: Step) -> Step:
        try:
            refit = Step(step.lam, self.walk.refit(step.solution))
        except NoMinimiserError as error:
            raise NoMinimiserError(f"the graph at lambda {step.lam:g} has no unpenalised refit") from error
        if refit.stopped:
            raise Stopped(refit.solution.status)
        return refit


def _keeps_rising(scores: np.ndarray) -> bool:
    """A score that is unknown counts as a rise."""
    return len(scores) > _RISES and not (np.diff(scores[-_RISES - 1 :]) <= 0).any()
