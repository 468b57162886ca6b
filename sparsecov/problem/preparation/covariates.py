"""The covariates of a regression, as the annotations give them."""

import re
from typing import NamedTuple

import numpy as np

from sparsecov.problem.preparation.columns import annotation, as_levels, is_missing, is_numeric
from sparsecov.problem.source import Source
from sparsecov.runtime.errors import InputError

_FACTOR = re.compile(r"factor\((.+)\)")
_GROUPING = re.compile(r"batch|site|plate|lane|chip|run|session|donor|subject|scanner|cohort|cent(er|re)", re.I)
# Whole numbers from 0 or 1 look like labels if there are this many at most, and each has this many samples on average.
_MOST_BATCHES, _SAMPLES_PER_BATCH = 20, 3


class Term(NamedTuple):
    """An annotation, and whether it was written as factor(title)."""

    title: str
    is_factor: bool = False

    @classmethod
    def of(cls, text: str) -> "Term":
        wrapped = _FACTOR.fullmatch(text)
        return cls(wrapped[1].strip(), True) if wrapped else cls(text)

    def __str__(self) -> str:
        return f"factor({self.title})" if self.is_factor else self.title


class Covariates(NamedTuple):
    """By title: the numeric ones, with NaN for a gap, and the categorical ones as text."""

    numbers: dict[str, np.ndarray]
    categories: dict[str, np.ndarray]

    @classmethod
    def of(cls, terms: tuple[str, ...], source: Source, *, gaps: bool) -> "Covariates":
        found = cls({}, {})
        for title, is_factor in map(Term.of, terms):
            column = annotation(source, title)
            refused = is_missing(column) & (not gaps or is_missing(column).all())
            if is_numeric(column):
                refused |= np.isinf(column)
            if refused.any():
                first = source.sample_label(int(refused.argmax()))
                raise InputError(
                    f"--regress-out: the annotation {title!r} has no usable value for {refused.sum():,} of the "
                    f"samples, the first being {first}; fill it in, or use --missing drop"
                )
            if is_numeric(column) and not is_factor:
                found.numbers[title] = column.astype(float)
            else:
                found.categories[title] = as_levels(column)
        return found


def looks_like_batches(title: str, values: np.ndarray) -> bool:
    """Whether numbers seem to name groups. With two of them a line fits as well as a level for each."""
    levels = np.unique(values[~np.isnan(values)])
    if not 2 < len(levels) <= len(values) / _SAMPLES_PER_BATCH or (levels != np.round(levels)).any():
        return False
    numbered = levels[0] in (0, 1) and levels[-1] - levels[0] == len(levels) - 1 and len(levels) <= _MOST_BATCHES
    return bool(numbered or _GROUPING.search(title))
