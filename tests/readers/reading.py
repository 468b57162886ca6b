"""What the tests of the readers share."""

import numpy as np

from sparsecov.readers.opening import open_source
from sparsecov.runtime.events import Notice

# Multiples of 1/8 are exact in every floating type and as text. The third variable has zeros, for sparse formats.
X = np.random.default_rng(0).integers(-400, 400, (12, 5)) / 8
X[::2, 2] = 0
NAMES = ["alpha", "béta", "gamma", "delta", "eps"]
SAMPLES = [f"s{index}" for index in range(len(X))]


def assembled(source, size=200):
    """The matrix of a source, whose blocks must keep their contract."""
    matrix, covered, next_row = np.zeros(source.shape), np.zeros(source.shape, int), 0
    for row, column, values in source.blocks(size):
        piece = slice(row, row + values.shape[0]), slice(column, column + values.shape[1])
        matrix[piece] = values
        covered[piece] += 1
        assert np.array_equal(values.astype(source.dtype), values, equal_nan=True)
        if source.by_rows:
            assert (row, values.shape[1]) == (next_row, source.shape[1])
            next_row += len(values)
    assert (covered == 1).all()
    return matrix


def read(path, runtime, **options):
    with open_source(str(path), runtime, **options) as source:
        return assembled(source), source.names and list(source.names)


def assert_reads(path, runtime, matrix=X, names=NAMES, **options):
    found, found_names = read(path, runtime, **options)
    np.testing.assert_array_equal(found, matrix)
    assert found_names == names


def warnings_in(events):
    return " | ".join(event.text for event in events if isinstance(event, Notice) and event.warning)
