"""`--regress-out`: replace each variable by its least-squares residual on some annotations and a constant."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.preparation.covariates import Covariates, looks_like_batches
from sparsecov.problem.preparation.pieces import FLOAT64, changed_densely, each_piece, entries, spans, with_entries
from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.preparation.tally import ROUNDING, VariableTally
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.source import Block, Source
from sparsecov.runtime import blas
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

# A direction of the covariates that is this much shorter than the longest is a repeat of the others.
_COLLINEAR = 1e-7
# The same for the eigenvalues of the design's Gram matrix, which are squares.
_SINGULAR = 1e-11
_FEWEST_FREE_SAMPLES = 2
# A design is sparse where less than this share of it is nonzero, as with many batches.
_SPARSE_DESIGN = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(PreparationStep):
    """The design has a constant, the numeric covariates made orthonormal, and a column for each level of the others.

    Level k is the value `levels[k]` of the annotation `level_titles[k]`. With `gaps`, a missing number counts as the
    mean, and missing text as a level. A variable is `explained` if only rounding would be left of it, and becomes 0.
    """

    name = "regression"
    flag = "--regress-out"
    transforms = needs_its_input = True

    terms: tuple[str, ...]
    gaps: bool = False
    centre: np.ndarray = TO_LEARN
    whitening: np.ndarray = TO_LEARN
    level_titles: np.ndarray = TO_LEARN
    levels: np.ndarray = TO_LEARN
    coefficients: np.ndarray = TO_LEARN
    explained: np.ndarray = TO_LEARN
    rank: int = TO_LEARN

    @property
    def spent_samples(self) -> int:
        return self.rank - 1

    def learn(self, source: Source, runtime: Runtime) -> Self:
        n, p = source.shape
        covariates = Covariates.of(self.terms, source, gaps=self.gaps)
        step = self._coded(covariates, source, runtime)
        width = 1 + step.whitening.shape[1] + len(step.levels)
        runtime.budget.require(8 * width * (5 * width + 4 * p), f"regressing {p:,} variables on {width:,} covariates")
        design = step._design(covariates, source, runtime)
        gram = _dense(design.T @ design)
        rank = int(np.linalg.matrix_rank(gram, rtol=_SINGULAR, hermitian=True))
        if n - rank < _FEWEST_FREE_SAMPLES:
            raise _too_many(f"its {rank - 1:,} covariates", source)
        if suspects := [title for title, values in covariates.numbers.items() if looks_like_batches(title, values)]:
            text = (
                f"--regress-out fits a straight line in {quoted(suspects)}, whose few whole numbers look like batches"
            )
            runtime.emit(Notice(f"{text}; for a mean of each, write --regress-out 'factor({suspects[0]})'"))
        with blas.threads(runtime.threads.workers):
            coefficients, explained = _least_squares(source, design, gram, runtime)
        return replace(step, coefficients=coefficients, explained=explained, rank=rank)

    def apply(self, source: Source, runtime: Runtime) -> Source:
        design = self._design(Covariates.of(self.terms, source, gaps=self.gaps), source, runtime)

        def change(block: Block) -> Block:
            rows, columns = spans(block)
            residuals = design[rows] @ self.coefficients[:, columns]
            np.subtract(block.values, residuals, out=residuals)
            residuals[:, self.explained[columns]] *= 0
            return block._replace(values=residuals)

        return changed_densely(source, change, dtype=FLOAT64)

    def split(self, train: Source, test: Source, runtime: Runtime) -> tuple[Source, Source]:
        """A regression of the residuals is one of the values, but it keeps the effect of a batch that `train` lacks."""
        step, train = self.learn_and_apply(self.apply(train, runtime), runtime)
        return train, step.apply(self.apply(test, runtime), runtime) if test.shape[0] else test

    def summary(self, before: Source, after: Source) -> str:
        left = before.shape[0] - self.spent_samples
        return f"removed {quoted(self.terms)}, which leaves the worth of {left:,} samples"

    def _coded(self, covariates: Covariates, source: Source, runtime: Runtime) -> Self:
        """The step with what it needs to turn annotations into a design."""
        n = source.shape[0]
        runtime.budget.require(48 * n * (len(self.terms) + 1), f"{len(self.terms):,} covariates of {n:,} samples")
        numbers = np.column_stack([np.empty((n, 0)), *covariates.numbers.values()])
        centre = np.clip(np.nanmean(numbers, axis=0), np.nanmin(numbers, axis=0), np.nanmax(numbers, axis=0))
        numbers = np.nan_to_num(numbers - centre)
        scale = np.where(numbers.any(axis=0), np.linalg.norm(numbers, axis=0), 1)
        _, lengths, directions = np.linalg.svd(numbers / scale, full_matrices=False)
        kept = lengths > _COLLINEAR
        whitening = directions[kept].T * np.sqrt(n) / np.outer(scale, lengths[kept])
        levels = {title: np.unique(column).tolist() for title, column in covariates.categories.items()}
        for title, own in levels.items():
            if n - len(own) < _FEWEST_FREE_SAMPLES:
                raise _too_many(f"the {len(own):,} values of {title!r}", source)
        titles = np.array([title for title, own in levels.items() for _ in own], str)
        values = np.array([level for own in levels.values() for level in own], str)
        return replace(self, centre=centre, whitening=whitening, level_titles=titles, levels=values)

    def _design(self, covariates: Covariates, source: Source, runtime: Runtime) -> Any:
        n = source.shape[0]
        if len(covariates.numbers) != len(self.centre):
            raise InputError(f"the annotations of {source.label} do not hold numbers and text as those of the fit did")
        numbers = np.column_stack([np.empty((n, 0)), *covariates.numbers.values()])
        parts = [sp.csr_array(np.column_stack([np.ones(n), np.nan_to_num(numbers - self.centre) @ self.whitening]))]
        for title, column in covariates.categories.items():
            levels = self.levels[self.level_titles == title]
            which = np.minimum(np.searchsorted(levels, column), len(levels) - 1)
            seen = levels[which] == column
            if not seen.all():
                text = f"--regress-out has learnt nothing of {title!r} = {quoted(np.unique(column[~seen]).tolist())}"
                runtime.emit(Notice(f"{text}, so those samples are given an average effect"))
            parts.append(sp.csr_array((seen.astype(float), which, np.arange(n + 1)), shape=(n, len(levels))))
        design = sp.hstack(parts, format="csr")
        return design if design.nnz < _SPARSE_DESIGN * n * design.shape[1] else design.toarray()


def _least_squares(source: Source, design: Any, gram: np.ndarray, runtime: Runtime) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, from one pass; and which variables they explain in full."""
    p, width = source.shape[1], len(gram)
    tally, products = VariableTally(p, runtime), np.zeros((width, p))
    # A variable with gaps is regressed on its own samples. This is what its Gram matrix lacks.
    lacking: dict[int, np.ndarray] = {}
    for piece in each_piece(source, runtime):
        rows, columns = spans(piece)
        own = design[rows]
        products[:, columns] += _dense(own.T @ tally.add(piece))
        if (absent := np.isnan(entries(piece.values))).any():
            gaps = sp.csc_array(with_entries(piece.values, absent), copy=True)
            gaps.eliminate_zeros()
            gappy = np.flatnonzero(np.diff(gaps.indptr))
            runtime.budget.require(gram.nbytes * len(gappy), "regressing the variables that have missing values")
            for k in gappy.tolist():
                unused = own[gaps.indices[gaps.indptr[k] : gaps.indptr[k + 1]]]
                lacking[piece.column + k] = lacking.get(piece.column + k, 0) + _dense(unused.T @ unused)
    # About the means, the shortest solution leaves an average effect for a level that no sample has.
    shift = tally.mean - tally.origin
    coefficients = _solved(gram, products, shift)
    for variable, part in lacking.items():
        coefficients[:, [variable]] = _solved(gram - part, products[:, [variable]], shift[[variable]])
    left = tally.squares - np.einsum("kj,kj->j", coefficients, products)
    coefficients[0] += tally.origin
    return coefficients, left <= ROUNDING * tally.squares


def _solved(gram: np.ndarray, products: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The normal equations, solved for the values less `shift`, which then goes to the constant."""
    coefficients = np.linalg.pinv(gram, rtol=_SINGULAR, hermitian=True) @ (products - np.outer(gram[0], shift))
    coefficients[0] += shift
    return coefficients


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _too_many(what: str, source: Source) -> InputError:
    samples = f"the {source.shape[0]:,} samples of {source.label}"
    return InputError(f"--regress-out leaves too little: {what} use up {samples}; regress out fewer")
