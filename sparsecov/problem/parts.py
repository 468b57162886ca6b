"""Some of the samples or of the variables of data that is in memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsecov.problem.data import Data, Samples
from sparsecov.runtime.memory import Budget


def some_samples(samples: Samples, rows: np.ndarray, budget: Budget) -> Samples:
    """They keep the fingerprint and the preparation of the whole."""
    budget.require(len(rows) * samples.values[:, 0].nbytes, "a copy of some samples")
    return replace(samples, values=samples.values.take(rows, axis=1), known_fingerprint=samples.fingerprint)


def named_variables(data: Data, names: Sequence[str] | None, budget: Budget) -> Data:
    """The variables of these `names`, which it has, in that order. Where either has no names, they go by position."""
    if names is None or data.names is None or [*data.names] == [*names]:
        return data if names is None else replace(data, names=names)
    position = {name: index for index, name in enumerate(data.names)}
    order, as_read = np.array([position[name] for name in names]), data.preparation.variable_index
    preparation = replace(
        data.preparation,
        variable_index=order if as_read is None else as_read[order],
        names_as_read=data.preparation.names_as_read or data.names,
    )
    if isinstance(data, Samples):
        budget.require(len(order) * data.values[0].nbytes, "a copy of some variables")
        values = data.values[order]
        return replace(data, values=values, names=names, preparation=preparation, known_fingerprint=data.fingerprint)
    budget.require(8 * len(order) ** 2, "a copy of some variables")
    matrix = data.matrix[np.ix_(order, order)]
    return replace(data, matrix=matrix, mean=data.mean[order], names=names, preparation=preparation)
