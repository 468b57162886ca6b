"""`--missing drop`: keep the samples that have every value."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.columns import annotation, is_missing
from sparsecov.problem.preparation.pieces import each_piece, entries, spans, sums, with_entries
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.subsets import with_samples
from sparsecov.problem.source import Source, variable_label
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice


@dataclass(frozen=True, eq=False, kw_only=True)
class CompleteSamples(PreparationStep):
    """A sample must have the `covariates`, which are annotations, too."""

    name = "complete_samples"
    flag = "--missing"

    covariates: tuple[str, ...] = ()

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n, p = source.shape
        runtime.budget.require(18 * n + 8 * p, f"finding the missing values among {n:,} × {p:,}")
        keep, gaps = np.ones(n, bool), np.zeros(p)
        for piece in each_piece(source, runtime):
            if (absent := np.isnan(entries(piece.values))).any():
                rows, columns = spans(piece)
                keep[rows] &= sums(with_entries(piece.values, absent), axis=1) == 0
                gaps[columns] += sums(with_entries(piece.values, absent), axis=0)
        worst = [(int(gaps.max()), f"variable {variable_label(source.names, int(gaps.argmax()))}")] if p else []
        for title in self.covariates:
            absent = is_missing(annotation(source, title))
            keep &= ~absent
            worst.append((int(absent.sum()), f"annotation {title!r}"))
        kept = int(keep.sum())
        if kept == n:
            return source
        if kept < 2:
            count, culprit = max(worst)
            raise InputError(
                f"--missing drop leaves {kept} of the {n:,} samples of {source.label}, and at least 2 are needed "
                f"({culprit} is missing in {count:,}); use --missing mean or --missing pairwise"
            )
        runtime.emit(Notice(f"dropped {n - kept:,} of {n:,} samples for their missing values"))
        return with_samples(source, np.flatnonzero(keep))

    def summary(self, before: Source, after: Source) -> str:
        return f"kept {after.shape[0]:,} of {before.shape[0]:,} samples"
