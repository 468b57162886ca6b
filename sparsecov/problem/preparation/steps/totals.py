"""The size of each sample, for lognorm and clr. It is taken over all the variables, before any are left out."""

from dataclasses import dataclass, replace

import numpy as np

from sparsecov.problem.preparation.pieces import each_piece, entries, position, spans, sums, with_entries
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

# The title of the annotation in which the sizes go along with the samples. No column can have it.
SIZE = "\0size"


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals(PreparationStep):
    """The total of a sample's known values for lognorm, and the mean of their log(1 + x) for clr."""

    name = "totals"
    flag = "--transform"

    transform: str

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n, p = source.shape
        runtime.budget.require(32 * n, f"the totals of {n:,} samples")
        totals, known = np.zeros(n), np.full(n, float(p))
        for piece in each_piece(source, runtime):
            values, rows = entries(piece.values), spans(piece)[0]
            if (negative := values < 0).any():
                raise InputError(
                    f"--transform {self.transform} needs counts, but {source.label} has "
                    f"{position(source, piece, negative)}; if it is logged or scaled already, leave out --transform"
                )
            if (absent := np.isnan(values)).any():
                known[rows] -= sums(with_entries(piece.values, absent), axis=1)
                values = np.where(absent, 0, values)
            terms = np.log1p(values, dtype=float) if self.transform == "clr" else values
            totals[rows] += sums(with_entries(piece.values, terms), axis=1)
        if (empty := np.flatnonzero((totals == 0) & (known > 0))).size:
            text = f"samples of {source.label} with no counts at all stay zero under --transform {self.transform}"
            first = source.sample_label(int(empty[0]))
            runtime.emit(Notice(f"{text} ({empty.size:,}, the first being {first}); leave them out with --where"))
        sizes = totals / np.maximum(known, 1) if self.transform == "clr" else totals
        return replace(source, annotations=lambda: {**source.annotations(), SIZE: lambda: sizes})
