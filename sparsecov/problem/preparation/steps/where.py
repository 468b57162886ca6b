"""`--where`: keep the samples whose annotations meet some conditions. A condition is parsed, and never run."""

import operator
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sparsecov.problem.options import CONDITION_PARTS
from sparsecov.problem.preparation.columns import annotation, as_levels, is_missing, is_numeric
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.subsets import with_samples
from sparsecov.problem.preparation.wording import nearest_names
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError

_COMPARISONS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": 1.0, "false": 0.0}
# Year first, since 01/02/2020 is another day in another country. A time zone is left off.
_DATE = re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[ T](\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)\d*\s?\S*)?)?)?")
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)?")
_FEWEST_SAMPLES = 2


class Condition(NamedTuple):
    title: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        parts = CONDITION_PARTS.fullmatch(text)
        assert parts is not None
        return cls(_unquoted(parts["title"]), parts["sign"].replace("==", "="), _unquoted(parts["value"]))

    def __str__(self) -> str:
        return f"--where {''.join(self)!r}"

    def met_by(self, column: np.ndarray) -> np.ndarray:
        """A missing value meets only !=."""
        return _COMPARISONS[self.sign](*self._comparable(column))

    def _comparable(self, column: np.ndarray) -> tuple[np.ndarray, Any]:
        number, date = _number(self.value), _date(self.value)
        if is_numeric(column) and number is not None:
            if date is None or not _are_packed_dates(column):
                return column, number
            number = None  # Beside 20220131, the number 2022 is a year.
        levels, which = np.unique(as_levels(column), return_inverse=True)
        is_equality = self.sign in ("=", "!=")
        if is_equality and self.value in levels:
            return levels[which], self.value
        known = np.bincount(which, ~is_missing(column)) > 0
        for value, read, missing in (number, _number, np.nan), (date, _date, np.datetime64("NaT")):
            if value is None:
                continue
            parsed = [read(level) if is_known else missing for level, is_known in zip(levels, known, strict=True)]
            if all(each is not None for each in parsed):
                # A date takes the unit of the condition's, so that <=2020-06 has all of June.
                return np.array(parsed).astype(np.asarray(value).dtype)[which], value
        if is_equality and not is_numeric(column):
            return levels[which], self.value
        example = repr(str(levels[np.argmax(known)]))
        raise InputError(
            f"{self} cannot compare {self.value!r} with the values of {self.title!r}, such as {example}; "
            "both must be numbers, or dates with the year first, as in 2020-01-31"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Where(PreparationStep):
    name = "where"
    flag = "--where"

    conditions: tuple[str, ...]

    def learn(self, source: Source, runtime: Runtime) -> Self:
        """Refuses a value that no sample has, since that is usually a slip."""
        for condition in map(Condition.of, self.conditions):
            column = annotation(source, condition.title)
            if condition.sign in ("=", "!=") and not condition._replace(sign="=").met_by(column).any():
                hint = nearest_names(condition.value, np.unique(as_levels(column[~is_missing(column)])).tolist())
                raise InputError(f"{condition}: no sample has {condition.value!r} as its {condition.title!r}; {hint}")
        return self

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n = source.shape[0]
        kept = np.ones(n, bool)
        for alternatives in _clauses([*map(Condition.of, self.conditions)]):
            before, column = kept.sum(), annotation(source, alternatives[0].title)
            kept &= np.any([condition.met_by(column) for condition in alternatives], axis=0)
            if kept.sum() < _FEWEST_SAMPLES:
                among = f"samples of {source.label}" if before == n else "samples that the conditions before it keep"
                raise InputError(
                    f"{' or '.join(map(str, alternatives))} leaves {kept.sum()} of the {before:,} {among}, "
                    f"and at least {_FEWEST_SAMPLES} are needed"
                )
        return with_samples(source, np.flatnonzero(kept))

    def summary(self, before: Source, after: Source) -> str:
        return f"kept {after.shape[0]:,} of {before.shape[0]:,} samples"


def _clauses(conditions: list[Condition]) -> list[list[Condition]]:
    """A sample must meet one condition of each clause. The equalities of one column are one clause."""
    clauses: dict[object, list[Condition]] = {}
    for condition in conditions:
        clauses.setdefault(condition.title if condition.sign == "=" else condition, []).append(condition)
    return [*clauses.values()]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return _TRUTHS.get(text.lower())


def _are_packed_dates(column: np.ndarray) -> bool:
    levels = np.unique(as_levels(column[~is_missing(column)]))
    return all(_PACKED_DATE.fullmatch(level) and _date(level) is not None for level in levels)


def _date(text: str) -> np.datetime64 | None:
    if (parts := _PACKED_DATE.fullmatch(text) or _DATE.fullmatch(text)) is None:
        return None
    day = "-".join(part.zfill(2) for part in parts.groups()[:3] if part)
    try:
        return np.datetime64("T".join([day, *filter(None, parts.groups()[3:])]))
    except ValueError:
        return None
