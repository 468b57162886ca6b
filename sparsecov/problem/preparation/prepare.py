"""From a source to the data of a fit, through a list of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sparsecov.problem.data import Data, Samples, gather, hold, require_shape
from sparsecov.problem.pitfalls.survey import Survey
from sparsecov.problem.pitfalls.warnings import warn_of_copies_in, warn_of_genes_as_samples, warn_of_pitfalls
from sparsecov.problem.preparation.fingerprint import Checksum, fingerprint_of
from sparsecov.problem.preparation.pairwise import pairwise_moments
from sparsecov.problem.preparation.pieces import in_stored_order, watched
from sparsecov.problem.preparation.plan import is_of_version_1
from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.subsets import names_of, with_samples
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Source, from_array
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import SettingError


@dataclass(frozen=True)
class Purpose:
    """What the data is read for. It is `resampled` in folds or subsamples, and the user is `warned` of pitfalls."""

    keep_samples: bool = False
    resampled: bool = False
    standardize: bool = True
    time_series: bool = False
    fits_factors: bool = False
    warned: bool = False


@dataclass
class Chain:
    """A source with the steps that have been put on it so far. Unless it `learns`, they are taken as they come."""

    source: Source
    runtime: Runtime
    learns: bool = True
    steps: list[PreparationStep] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)

    def add(self, steps: Sequence[PreparationStep]) -> Source:
        for step in steps:
            before = self.source
            if self.learns:
                step, self.source = step.learn_and_apply(before, self.runtime)
            else:
                self.source = step.apply(before, self.runtime)
            self.steps.append(step)
            if line := step.summary(before, self.source):
                self.summary.append(f"{step.flag}: {line}")
        return self.source

    def record(self, first: Source, annotations: Mapping[str, np.ndarray]) -> Preparation:
        """`first` is the source before any step."""
        last = self.source
        names = names_of(first) if last.shape[1] < first.shape[1] else None
        indices = last.sample_index, last.variable_index, first.variable_index
        return Preparation((*self.steps,), (*self.summary,), annotations, *indices, names)


def prepared_data(
    source: Source,
    steps: Sequence[PreparationStep],
    reading: Reading,
    purpose: Purpose,
    runtime: Runtime,
    *,
    learn: bool = True,
) -> Data:
    """The source's annotations must be those that are used, since they are all recorded."""
    require_shape(source, covariance=reading.covariance)
    annotations = {title: read() for title, read in source.annotations().items()}
    if reading.covariance:
        return _of_covariance(Chain(source, runtime, learn), steps, reading, purpose)
    if purpose.warned:
        warn_of_genes_as_samples(source, reading, runtime)
    checksum = None if is_of_version_1(steps) else Checksum(source.shape)
    source = replace(source, sparse_blocks=None) if checksum is None else watched(in_stored_order(source), checksum.add)

    chain, survey = Chain(source, runtime, learn), Survey() if purpose.warned else None
    first_transform = next((k for k, step in enumerate(steps) if step.transforms), len(steps))
    first_relearnt = next((k for k, step in enumerate(steps) if step.needs_its_input), len(steps))
    chain.add(steps[:first_transform])
    if survey is not None:
        chain.source = survey.watching_measured(chain.source, runtime)
    chain.add(steps[first_transform:first_relearnt])
    before_learning = None
    if purpose.resampled and steps[first_relearnt:] and reading.missing != "pairwise":
        before_learning = hold(chain.source, runtime)
        chain.source = _read_from(before_learning, chain.source)
    chain.add(steps[first_relearnt:])
    if survey is not None:
        chain.source = survey.watching_prepared(chain.source, runtime)

    data = _gathered(chain.source, reading, purpose, runtime, hashed=checksum is None)
    if survey is not None:
        allowed = {"time_series": purpose.time_series, "factors": purpose.fits_factors}
        warn_of_pitfalls(survey, chain.source, reading, runtime, **allowed)
    record = chain.record(source, annotations)
    fingerprint = None if checksum is None else fingerprint_of(checksum, steps, annotations)
    if isinstance(data, Samples):
        return replace(data, preparation=record, known_fingerprint=fingerprint, before_learning=before_learning)
    if reading.missing == "pairwise" and data.given:
        record = replace(record, summary=(*record.summary, "--missing: each Sij is from the samples that have both"))
    return replace(data, preparation=record, fingerprint=fingerprint or data.fingerprint)


def _gathered(source: Source, reading: Reading, purpose: Purpose, runtime: Runtime, *, hashed: bool) -> Data:
    if reading.missing != "pairwise" or not (moments := pairwise_moments(source, runtime, purpose.standardize)):
        return gather(source, runtime, keep_samples=purpose.keep_samples, hashed=hashed)
    if purpose.keep_samples:
        raise SettingError(
            "--missing pairwise gives only S, but --fdr, --time-series, cv and stars need whole samples; use "
            "--missing drop or --missing mean, or decide the graph with --lambda, --edges or --select ebic-refit"
        )
    return moments


def _of_covariance(chain: Chain, steps: Sequence[PreparationStep], reading: Reading, purpose: Purpose) -> Data:
    """The steps can only leave out variables, which are both the columns and the rows."""
    chain.source = first = replace(chain.source, sparse_blocks=None)
    source = chain.add(steps)
    if source.shape[1] < first.shape[1]:
        source = with_samples(source, np.flatnonzero(np.isin(names_of(first), names_of(source))))
    data = gather(source, chain.runtime, covariance=True, n_samples=reading.n_samples)
    if purpose.warned and not isinstance(data, Samples):
        warn_of_copies_in(data, chain.runtime)
    return replace(data, preparation=chain.record(first, {}))


def _read_from(values: np.ndarray, source: Source) -> Source:
    """`source`, whose transpose is now held in `values`."""
    return replace(source, blocks=from_array(values.T).blocks, by_rows=True, sparse=None, sparse_blocks=None)
