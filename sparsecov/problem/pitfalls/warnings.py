"""Warn of each pitfall once."""

from contextlib import suppress

import numpy as np

from sparsecov.problem.data import Moments
from sparsecov.problem.pitfalls import structure, values
from sparsecov.problem.pitfalls.genes import gene_examples
from sparsecov.problem.pitfalls.survey import Survey
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import MIB

# More rows than this are not genes, or even probes, and their names would take long to read.
_MOST_GENES = 1_000_000
_PERFECT = 1 - 1e-9


def warn_of_pitfalls(
    survey: Survey, source: Source, reading: Reading, runtime: Runtime, *, time_series: bool, factors: bool
) -> None:
    """The flags say what the fit allows for, so that it is no pitfall."""
    measured, prepared = survey.measured, survey.prepared
    with np.errstate(all="ignore"):
        counts = values.raw_counts(measured, prepared, source, reading)
        codes = values.missing_codes(measured, source, reading)
        trend = structure.trend(prepared)
        # Depth, codes and trends each show as a factor too, and are the better explanation.
        is_explained = counts or codes or trend or reading.remove_factors
        found = [
            values.rare_variables(measured, source, reading),
            structure.copies(prepared, source.names, ignored=values.rare(measured)),
            counts,
            codes,
            trend,
            structure.prices_as_covariates(source, reading),
            None if trend or time_series else structure.autocorrelation(prepared),
            None if is_explained or factors else structure.one_factor(prepared),
        ]
    for text in filter(None, found):
        runtime.emit(Notice(text))


def warn_of_genes_as_samples(source: Source, reading: Reading, runtime: Runtime) -> None:
    if source.shape[0] > _MOST_GENES or gene_examples(source.names or ()):
        return
    names = None
    with suppress(InputError, BudgetError):  # A run that does not need the names goes on without them.
        names = source.sample_names()
    if names is not None and (examples := gene_examples(names)):
        remedy = "leave out --transpose" if reading.transpose else "use --transpose"
        text = f"the samples of {source.label} are named like genes ({quoted(examples)})"
        runtime.emit(Notice(f"{text}; for a graph of the genes, {remedy}"))


def warn_of_copies_in(data: Moments, runtime: Runtime) -> None:
    """For an S that was given."""
    matrix, deviation = data.matrix, np.sqrt(data.matrix.diagonal())
    height, pairs = max(1, MIB // (8 * len(matrix))), []
    for top in range(0, len(matrix), height):
        end = min(top + height, len(matrix))
        bound = _PERFECT * np.outer(deviation[top:end], deviation[:end])
        stripe = abs(matrix[top:end, :end])
        perfect = np.tril((stripe > bound) & (stripe * _PERFECT**2 <= bound), top - 1)
        pairs += [(perfect[row].argmax(), top + row) for row in np.flatnonzero(perfect.any(axis=1))]
    if text := structure.copies_text(np.array(pairs), data.names):
        runtime.emit(Notice(text))
