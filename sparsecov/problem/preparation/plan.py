"""The steps that the options ask for, in the order in which they run.

Variables are left out before they are transformed wherever that gives the same numbers. It saves the work, and a
value that has no logarithm does no harm in a variable that is not wanted.
"""

from collections.abc import Mapping, Sequence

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
from sparsecov.problem.preparation.steps.totals import Totals
from sparsecov.problem.preparation.steps.transforms import TRANSFORMS
from sparsecov.problem.preparation.steps.where import Where
from sparsecov.problem.settings import Reading

_KINDS: list[type[PreparationStep]] = [AnnotationColumns, Where, MissingCodes, Finite, Totals, NamedVariables]
_KINDS += [ExcludedVariables, CompleteSamples, MinNonzero, MostVariable, BySamples, MeanFill, Regression, Factors]
_KINDS += [type(step) for step in TRANSFORMS.values()]
# Every kind of step, by the name that a result stores.
STEPS: dict[str, type[PreparationStep]] = {kind.name: kind for kind in _KINDS}
_UNASKED = (AnnotationColumns, Finite, BySamples)
_VERSION_1 = (CompleteSamples, Log1p, NormalScores, MeanFill)


def planned(
    reading: Reading, lists: Mapping[str, Sequence[str]], annotations: Sequence[str] = (), *, held: bool = False
) -> list[PreparationStep]:
    """`lists` has the lines of each @FILE. `annotations` are the titles that are used, and no patterns are left among
    the covariates. With `held`, the samples will be kept even if they are many.
    """
    terms, transform = reading.regress_out or (), TRANSFORMS.get(reading.transform)
    gaps, pairwise = reading.missing != "error", reading.missing == "pairwise"
    steps: list[PreparationStep] = []
    if annotations:
        steps.append(AnnotationColumns(titles=tuple(annotations)))
    if reading.where:
        steps.append(Where(conditions=reading.where))
    if reading.missing_value:
        steps.append(MissingCodes(codes=reading.missing_value))
    if reading.transform in ("lognorm", "clr"):
        steps += [Finite(gaps=gaps), Totals(transform=reading.transform)]
    for kind, words in (NamedVariables, reading.variables), (ExcludedVariables, reading.exclude):
        if words:
            listed = tuple(line for word in words for line in lists.get(word, ()))
            steps.append(kind(typed=tuple(word for word in words if word not in lists), listed=listed))
    if reading.missing == "drop":
        steps.append(CompleteSamples(covariates=tuple(Term.of(term).title for term in terms)))

    later: list[PreparationStep] = []
    if transform is not None:
        later.append(transform)
    if reading.missing == "mean":
        later.append(MeanFill())
    if terms:
        later.append(Regression(terms=terms, gaps=gaps))
    if reading.remove_factors:
        later.append(Factors(count=reading.remove_factors, gaps=pairwise))

    filters: list[PreparationStep] = []
    if reading.min_nonzero:
        filters.append(MinNonzero(least=reading.min_nonzero))
    if reading.most_variable:
        filters.append(MostVariable(count=reading.most_variable, transform=reading.transform))
    if reading.covariance or (is_of_version_1([*steps, *filters, *later]) and not pairwise):
        return [*steps, *later]
    streams = not (held or pairwise or isinstance(transform, Ranks))
    return [*steps, Finite(gaps=gaps), *filters, *([BySamples()] if streams else []), *later]


def requests(steps: Sequence[PreparationStep]) -> dict[str, str | None]:
    """A digest of what each flag asked for, or None. The fingerprint alone tells the steps of format 1 apart."""
    asked = [] if is_of_version_1(steps) else [step for step in steps if not isinstance(step, _UNASKED)]
    flags = dict.fromkeys(kind.flag for kind in _KINDS if kind not in _UNASKED)
    return {flag: " ".join(request_digest(step) for step in asked if step.flag == flag) or None for flag in flags}


def is_of_version_1(steps: Sequence[PreparationStep]) -> bool:
    """Whether a result of format 1 could have these steps. Its fingerprint is of the values that come out of them."""
    return all(type(step) in _VERSION_1 for step in steps)
