"""The multilevel cycle for ℓ1 problems (Treister, Turek and Yavneh, sections 3.1 and 3.2).

Iterates that start from a sparse point tend to grow much denser than the answer before they thin out. A cycle
first relaxes on nested subsets of the unknowns, from the smallest up, so that the strongest candidates enter
first and explain the weaker ones away. Only its last relaxation sees every unknown.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from sparsecov.engines.driver import State

Point = TypeVar("Point")

# The support has settled when the zeros that want to enter are fewer than this share of it.
SETTLED = 0.25


class Candidates(NamedTuple):
    """The size of the support, and the zero unknowns that violate optimality, each with its |gradient|."""

    support: int
    keys: np.ndarray
    strength: np.ndarray


class Relaxation(Protocol[Point]):
    """A descent method whose cost falls with the number of unknowns that it may change."""

    def candidates(self) -> Candidates:
        """As seen by the last `relax_all`, or at the starting point."""

    def relax_on(self, keys: np.ndarray) -> None:
        """One pass over the support and the unknowns `keys`; all others stay zero."""

    def relax_all(self) -> State[Point]:
        """One pass over every unknown."""


def levels(candidates: Candidates) -> list[np.ndarray]:
    """The keys that each coarse level adds to the support, coarsest first.

    The finest of them is half the size of the free set, and each further one is half the last, down to the
    support itself.
    """
    support, keys, strength = candidates
    if len(keys) <= SETTLED * support:
        return []
    ranked = keys[np.argsort(-strength, kind="stable")]
    extras, size = [], (support + len(keys) + 1) // 2
    while size > max(support, 1):
        extras.append(ranked[: size - support])
        size = (size + 1) // 2
    return [ranked[:0], *reversed(extras)]


def cycles(relaxation: Relaxation[Point], *, multilevel: bool) -> Iterator[State[Point]]:
    """The states of `relaxation`, each after one cycle, or after one plain pass without `multilevel`."""
    while True:
        if multilevel:
            for keys in levels(relaxation.candidates()):
                relaxation.relax_on(keys)
        yield relaxation.relax_all()
