"""What an export holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.solution import LOADINGS
from sparsecov.results.network.parts import among
from sparsecov.results.record import FitRecord
from sparsecov.results.streamed import rescaled
from sparsecov.runtime.memory import Budget


class Exported(NamedTuple):
    """A fit, with further figures of its edges and of its variables, by name."""

    fit: FitRecord
    of_edges: dict[str, sp.csr_array]
    of_variables: dict[str, np.ndarray]
    units: str = "fit"

    def in_units(self, units: str) -> "Exported":
        if units == self.units:
            return self
        fit = self.fit
        loadings = {LOADINGS: fit.loadings / fit.scale[:, None]} if LOADINGS in fit.arrays else {}
        fit = replace(fit, precision=rescaled(fit.precision, fit.scale), arrays=fit.arrays | loadings)
        return self._replace(fit=fit, units=units)

    def part(self, variables: np.ndarray, budget: Budget) -> "Exported":
        """Only `variables`, and the edges among them. Every name and figure stays what it is in the whole graph."""
        fit, names = self.fit, self.fit.variable_names
        fit = replace(
            fit,
            precision=among(fit.precision, variables, budget),
            variable_names=[str(index) if names is None else names[index] for index in variables.tolist()],
            mean=fit.mean[variables],
            scale=fit.scale[variables],
            arrays={LOADINGS: fit.loadings[variables]} if LOADINGS in fit.arrays else {},
        )
        of_edges = {name: among(matrix, variables, budget) for name, matrix in self.of_edges.items()}
        of_variables = {name: column[variables] for name, column in self.of_variables.items()}
        return Exported(fit, of_edges, of_variables, self.units)
