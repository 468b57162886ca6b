"""Predicted labels and probabilities as delimited text, with numbers that read back exactly."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from sparsecov.readers.names import as_names
from sparsecov.results.exports.edges import cell, write_lines

_LINES_AT_ONCE = 2**14


def write_predictions(batches: Iterable[np.ndarray], classes: np.ndarray, stream: BinaryIO, gap: str) -> np.ndarray:
    """A line for each score, with the probability of `classes[1]`. Returns how many went to each class."""
    labels = as_names(classes.tolist())
    if classes.dtype.kind not in "biuf":
        labels = [cell(label, gap) for label in labels]
    # The header waits for the first batch, so that input which is refused leaves no output.
    header, counts = [f"label{gap}probability\n"], np.zeros(2, np.int64)
    for batch in batches:
        for start in range(0, len(batch), _LINES_AT_ONCE):
            scores = batch[start : start + _LINES_AT_ONCE]
            rows = zip((scores > 0).tolist(), np.exp(-np.logaddexp(0, -scores)).tolist(), strict=True)
            write_lines(stream, [*header, *(f"{labels[second]}{gap}{chance!r}\n" for second, chance in rows)])
            stream.flush()
            header = []
            counts += np.bincount(scores > 0, minlength=2)
    write_lines(stream, header)
    return counts
