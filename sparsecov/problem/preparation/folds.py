"""Parts of the samples, prepared as if the others had not been seen."""

from dataclasses import replace
from functools import partial

import numpy as np

from sparsecov.problem.data import Samples, hold
from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.source import Source, from_array
from sparsecov.runtime.context import Runtime, ignore


def split(samples: Samples, train: np.ndarray, test: np.ndarray, runtime: Runtime) -> tuple[Samples, Samples]:
    """The samples at these positions, with the steps learnt on `train` and applied to both. `test` may be empty."""
    runtime = replace(runtime, emit=ignore)
    values = samples.values if samples.before_learning is None else samples.before_learning
    size = (len(train) + len(test)) * values[:, 0].nbytes
    runtime.budget.require(size + 64 * len(values), "a copy of some samples")
    copies = [values.take(chosen, axis=1) for chosen in (train, test)]
    sources = [_source(copy, samples.preparation, chosen) for copy, chosen in zip(copies, (train, test), strict=True)]
    prepared = sources[0], sources[1]
    for step in samples.preparation.steps:
        prepared = step.split(*prepared, runtime)
    first, second = (
        Samples(copy if after is before else hold(after, runtime), samples.names)
        for copy, before, after in zip(copies, sources, prepared, strict=True)
    )
    return first, second


def _source(values: np.ndarray, preparation: Preparation, chosen: np.ndarray) -> Source:
    annotations = {
        title: partial(lambda own: preparation.annotation(own)[chosen], title) for title in preparation.annotations
    }
    return replace(from_array(values.T, label="a fold or subsample"), annotations=lambda: annotations)
