"""The steps that the options ask for, in the order in which they run.

Variables are left out before they are transformed wherever that gives the same numbers. It saves the work, and a
value that has no logarithm does no harm in a variable that is not wanted.
"""

from collections.abc import Iterator, Mapping, Sequence

from sparsecov.problem.preparation.covariates import Term
from sparsecov.problem.preparation.fingerprint import request_digest
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.steps.annotation_columns import AnnotationColumns
from sparsecov.problem.preparation.steps.by_samples import BySamples
from sparsecov.problem.preparation.steps.complete_samples import CompleteSamples
from sparsecov.problem.preparation.steps.factors import Factors
from sparsecov.problem.preparation.steps.finite import Finite
from sparsecov.problem.preparation.steps.log1p import Log1p
from sparsecov.problem.preparation.steps.mean_fill import MeanFill
from sparsecov.problem.preparation.steps.min_nonzero import MinNonzero
from sparsecov.problem.preparation.steps.missing_codes import MissingCodes
from sparsecov.problem.preparation.steps.most_variable import MostVariable
from sparsecov.problem.preparation.steps.named_variables import ExcludedVariables, NamedVariables
from sparsecov.problem.preparation.steps.ranks import NormalScores, Ranks
from sparsecov.problem.preparation.steps.regression import Regression
from sparsecov.problem.preparation.steps.spool import Spool
from sparsecov.problem.preparation.steps.totals import Totals
from sparsecov.problem.preparation.steps.transforms import TRANSFORMS
from sparsecov.problem.preparation.steps.where import Where
from sparsecov.problem.settings import Reading

_KINDS: list[type[PreparationStep]] = [AnnotationColumns, Where, MissingCodes, Finite, Totals, NamedVariables]
_KINDS += [ExcludedVariables, CompleteSamples, MinNonzero, MostVariable, BySamples, MeanFill, Regression, Factors]
_KINDS += [Spool, *(type(step) for step in TRANSFORMS.values())]
# Every kind of step, by the name that a result stores.
STEPS: dict[str, type[PreparationStep]] = {kind.name: kind for kind in _KINDS}
_UNASKED = (AnnotationColumns, Finite, BySamples, Spool)
_VERSION_1 = (CompleteSamples, Log1p, NormalScores, MeanFill)


def planned(
    reading: Reading, lists: Mapping[str, Sequence[str]], annotations: Sequence[str] = (), *, held: bool = False
) -> list[PreparationStep]:
    """`lists` has the lines of each @FILE, and `annotations` are the titles that are used.

    The covariates of `reading` must be named in full. With `held`, the samples will be kept even if they are many.
    """
    picks = [*_picks(reading, lists, annotations)]
    filters = [*_filters(reading)]
    transform = [TRANSFORMS[reading.transform]] if reading.transform in TRANSFORMS else []
    adjustments = [*_adjustments(reading)]
    asked = [*picks, *filters, *transform, *adjustments]
    pairwise = reading.missing == "pairwise"
    if reading.covariance or (is_of_version_1(asked) and not pairwise):
        return asked
    is_ranked = any(isinstance(step, Ranks) for step in transform)
    by_samples = [] if held or pairwise or is_ranked else [BySamples()]
    spool = [] if held else [Spool()]
    return [*picks, Finite(gaps=reading.missing != "error"), *filters, *by_samples, *transform, *spool, *adjustments]


def _picks(reading: Reading, lists: Mapping[str, Sequence[str]], titles: Sequence[str]) -> Iterator[PreparationStep]:
    if titles:
        yield AnnotationColumns(titles=tuple(titles))
    if reading.where:
        yield Where(conditions=reading.where)
    if reading.missing_value:
        yield MissingCodes(codes=reading.missing_value)
    if reading.transform in ("lognorm", "clr"):
        yield Finite(gaps=reading.missing != "error")
        yield Totals(transform=reading.transform)
    for kind, words in (NamedVariables, reading.variables), (ExcludedVariables, reading.exclude):
        if words:
            listed = tuple(line for word in words for line in lists.get(word, ()))
            yield kind(typed=tuple(word for word in words if word not in lists), listed=listed)
    if reading.missing == "drop":
        yield CompleteSamples(covariates=tuple(Term.of(term).title for term in reading.regress_out or ()))


def _filters(reading: Reading) -> Iterator[PreparationStep]:
    if reading.min_nonzero:
        yield MinNonzero(least=reading.min_nonzero)
    if reading.most_variable:
        yield MostVariable(count=reading.most_variable, transform=reading.transform)


def _adjustments(reading: Reading) -> Iterator[PreparationStep]:
    if reading.missing == "mean":
        yield MeanFill()
    if reading.regress_out:
        yield Regression(terms=reading.regress_out, gaps=reading.missing != "error")
    if reading.remove_factors:
        yield Factors(count=reading.remove_factors, gaps=reading.missing == "pairwise")


def requests(steps: Sequence[PreparationStep]) -> dict[str, str | None]:
    """A digest of what each flag asked for, or None. The fingerprint alone tells the steps of format 1 apart."""
    asked = [] if is_of_version_1(steps) else [step for step in steps if not isinstance(step, _UNASKED)]
    flags = dict.fromkeys(kind.flag for kind in _KINDS if kind not in _UNASKED)
    return {flag: " ".join(request_digest(step) for step in asked if step.flag == flag) or None for flag in flags}


def is_of_version_1(steps: Sequence[PreparationStep]) -> bool:
    """Whether a result of format 1 could have these steps. Its fingerprint is of the values that come out of them."""
    return all(type(step) in _VERSION_1 for step in steps)
