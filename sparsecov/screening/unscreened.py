"""Components without candidates, for work that reads S densely."""

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.covariance import Entries
from sparsecov.screening.component import Component


def unscreened(entries: Entries, unit: np.ndarray, lam: float, exceptions: Sparse) -> Component:
    return Component(entries, unit, lam, exceptions, sparse.empty(len(unit)), np.full(len(unit), np.inf))


def part_of(component: Component, variables: np.ndarray) -> Component:
    """The problem on `variables`, which rise."""
    entries, exceptions = component.entries.subset(variables), component.exceptions.submatrix(variables)
    return unscreened(entries, component.unit[variables], component.lam, exceptions)


def dense_arrays(component: Component) -> tuple[np.ndarray, np.ndarray]:
    """S and Λ."""
    return component.covariance_rows(slice(None)), component.weight_rows(slice(None))
