"""A finished fit, as Python callers get it."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.settings import UNITS
from sparsecov.problem.spelling import errors_in_keywords
from sparsecov.results.outputs import check_destination, write_output
from sparsecov.results.record import FitRecord, edge_columns
from sparsecov.results.stripes import (
    EdgeList,
    TestedEdgeList,
    edge_stripes,
    partial_correlation_stripes,
    rescale,
    values_on,
)


class Fit(FitRecord):
    """A sparse precision matrix and its certificate.

    `precision` is that of (x − mean) / scale. A figure that is unknown is NaN. `variable_names` is None where the
    input had none. `engines` maps each engine to the number of variables that it solved.

    `ebic` is known of the fits of a path. Where λ was searched for, `selection` has a column for each λ that was
    tried, its edges and the rule's score. After StARS, `stability` has the pattern of `precision`.

    `variable_index` has the variables' positions in the input, `preparation` what was done to the data, and `warnings`
    those of the run.

    `arrays` and `figures` hold what only some fits have, under the names that they have in the result file. After
    `fdr` those are "inference/z", "inference/p_value" and "inference/q_value".
    """

    def edge_list(self) -> EdgeList | TestedEdgeList:
        """Each edge once, with its ends by name, or by index where the input had no names."""
        plain = EdgeList(*map(np.concatenate, zip(*edge_stripes(self.precision), strict=True)))
        tests = values_on(plain, edge_columns(self).values())
        edges = TestedEdgeList(*plain, *tests) if tests else plain
        if self.variable_names is None:
            return edges
        names = np.array(list(self.variable_names), object)
        return edges._replace(source=names[edges.source], target=names[edges.target])

    def partial_correlations(self) -> sp.csr_array:
        """−Aij / sqrt(Aii·Ajj) on the edges, and 1 on the diagonal.

        A penalised fit shrinks them, so that a true 0.4 may come out as 0.1. `refit` and `fdr` do not.
        """
        values = np.concatenate([stripe.values for stripe in partial_correlation_stripes(self.precision)])
        return sp.csr_array((values, self.precision.indices, self.precision.indptr), self.precision.shape, copy=True)

    def precision_in_data_units(self) -> sp.csr_array:
        """The precision of x itself: Aij / (scale_i·scale_j)."""
        rescaled = self.precision.copy()
        rescale(rescaled, self.scale)
        return rescaled

    @errors_in_keywords()
    def score(self, X: Any, **options: Any) -> float:
        """The mean log-density of the samples `X`, which are prepared as those of the fit were, in their units.

        `X` is as for `sparsecov.fit`. `options` are those of `sparsecov score` that say how to read it.
        """
        from sparsecov.problem.calling import library_run  # A fit that is only read has no need of the readers.
        from sparsecov.results.scoring import SCORE_OPTIONS, log_likelihood, read_others

        if unknown := options.keys() - {each.name for each in SCORE_OPTIONS}:
            raise TypeError(f"score() has no option {min(unknown)!r}")
        with library_run(options) as runtime:
            return log_likelihood(self, read_others(self, X, options, runtime), runtime)

    @errors_in_keywords()
    def save(self, path: str | os.PathLike[str], *, units: str = UNITS.default) -> None:
        """Write a result file, or the export that the extension names."""
        path, units = os.fspath(path), UNITS.convert(units)
        check_destination(path, [self.settings.get("data")], units)
        write_output(replace(self, output=path), path, units)

    def __repr__(self) -> str:
        return (
            f"<Fit: {self.status}, lam={self.lam:g}, {self.n_variables:,} variables, {self.edges:,} edges, "
            f"kkt={self.kkt:.1e}>"
        )
