"""The annotations that a run's options name, from a table of their own or from the data itself."""

import fnmatch
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sparsecov.problem.preparation.columns import is_missing, is_numeric
from sparsecov.problem.preparation.covariates import Term
from sparsecov.problem.preparation.steps.annotation_columns import variables_called
from sparsecov.problem.preparation.steps.missing_codes import without_codes
from sparsecov.problem.preparation.steps.named_variables import is_pattern, matches
from sparsecov.problem.preparation.steps.where import Condition
from sparsecov.problem.preparation.wording import nearest_names, quoted
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Annotations, Source
from sparsecov.readers.matching import is_naming, matched
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_EVERY = "*"
# The confounds of fMRIPrep that are differences, and so have no first value.
_DIFFERENCE = re.compile(r"derivative|dvars|displacement|rmsd", re.IGNORECASE)


def asked_for(reading: Reading, others: Sequence[str]) -> Callable[[str], bool]:
    """Whether a column of the data's own table is an annotation. A bare * is not meant to take the variables too."""
    titles = {*others, *_condition_titles(reading)}
    words = [Term.of(term).title for term in reading.regress_out or ()]
    patterns = [re.compile(fnmatch.translate(word)) for word in words if is_pattern(word) and word != _EVERY]
    titles.update(words)

    def is_asked_for(title: str) -> bool:
        return reading.annotations is None and (title in titles or any(each.match(title) for each in patterns))

    return is_asked_for


def annotated(source: Source, reading: Reading, others: Sequence[str], runtime: Runtime) -> tuple[Source, Reading]:
    """The source with only the annotations that are used, and the options with each covariate named in full.

    `others` are the titles that the command uses beside those of `reading`. A variable can serve as an annotation.
    """
    if not (others or reading.where or reading.regress_out):
        if reading.annotations is not None:
            runtime.emit(Notice("--annotations has no effect without --where or --regress-out to name its columns"))
        return with_annotations(source, {}), reading
    with ExitStack() as stack:
        available, label = _available(source, reading, runtime, stack)
        terms = _terms(reading, available, source, label)
        titles = [*dict.fromkeys([*others, *_condition_titles(reading), *(term.title for term in terms)])]
        variables = variables_called(tuple(title for title in titles if title not in available), source, runtime)
        columns = {}
        for title in titles:
            if title not in available and title not in variables:
                raise _unknown(title, available, source, label)
            columns[title] = available[title]() if title in available else variables[title][1].astype(float)
    if reading.missing_value:
        _deal_with_codes(columns, reading, runtime)
    if reading.annotations is not None and reading.missing != "drop":
        _fill_first_row(columns, [term.title for term in terms if not term.is_factor], label, runtime)
    return with_annotations(source, columns), replace(reading, regress_out=tuple(map(str, terms)) or None)


def with_annotations(source: Source, columns: Mapping[str, np.ndarray]) -> Source:
    return replace(source, annotations=lambda: {title: column.view for title, column in columns.items()})


def _condition_titles(reading: Reading) -> list[str]:
    return [Condition.of(text).title for text in reading.where or ()]


def _available(source: Source, reading: Reading, runtime: Runtime, stack: ExitStack) -> tuple[Annotations, str]:
    """Every annotation, in the order of the samples, and what holds them."""
    if reading.annotations is None:
        return {title: cache(read) for title, read in source.annotations().items()}, source.label
    from sparsecov.readers.annotations import read_annotations  # Few runs need the readers of tables.

    table = read_annotations(reading.annotations, runtime, stack)
    rows, key = matched(table, source, runtime)
    how = "by order" if key is None else "by name" + (f", in column {key!r}" if key else "")
    runtime.emit(Notice(f"matched the rows of {table.label} to the samples {how}", warning=False))
    columns = {title: partial(lambda read: read()[rows], read) for title, read in table.columns.items() if title}
    return {title: cache(read) for title, read in columns.items()}, table.label


def _terms(reading: Reading, available: Annotations, source: Source, label: str) -> list[Term]:
    """A pattern passes over a column that names the samples. A bare * passes over the data's variables too."""
    variables = set(source.names or ()) if reading.annotations is None else set()
    terms: dict[str, Term] = {}
    for written in reading.regress_out or ():
        term = Term(written) if written in available else Term.of(written)
        titles = _matching(term.title, [*available])
        if titles != [term.title]:
            titles = [title for title in titles if not (term.title == _EVERY and title in variables)]
            titles = [title for title in titles if not is_naming(title, available[title]())]
        if not titles and term.title != _EVERY:
            titles = _matching(term.title, source.names or ())
        if not titles:
            raise _unknown(term.title, available, source, label)
        terms |= {title: Term(title, term.is_factor) for title in titles if term.is_factor or title not in terms}
    return [*terms.values()]


def _matching(word: str, titles: Sequence[str]) -> list[str]:
    return [titles[index] for index in matches([word], titles)[word]]


def _unknown(title: str, available: Annotations, source: Source, label: str) -> InputError:
    if title == _EVERY or not available:
        hint = "give a table of them with --annotations, or name variables"
        if source.names and title != _EVERY:
            hint += f", of which {nearest_names(title, source.names)}"
        return InputError(f"{label} has no annotations for {title!r}; {hint}")
    return InputError(f"{label} has no annotation {title!r}; {nearest_names(title, available)}")


def _deal_with_codes(columns: dict[str, np.ndarray], reading: Reading, runtime: Runtime) -> None:
    """A negative code is missing in an annotation too. Another, such as 0 or 9, may well be a group's number."""
    codes = reading.missing_value or ()
    for title, column in columns.items():
        if is_numeric(column):
            columns[title] = without_codes(column, tuple(code for code in codes if code < 0))
            if kept := [f"{code:g}" for code in codes if code > 0 and (column == code).any()]:
                text = f"the annotation {title!r} has the value {kept[0]}, which is kept"
                runtime.emit(Notice(f"{text}; if it is missing there too, add --where '{title}!={kept[0]}'"))


def _fill_first_row(columns: dict[str, np.ndarray], titles: Sequence[str], label: str, runtime: Runtime) -> None:
    """A number that lacks only its first value takes its second, as in nilearn."""
    gappy = [title for title in titles if is_numeric(columns[title]) and is_missing(columns[title])[0]]
    if filled := [title for title in gappy if not is_missing(columns[title])[1:].any()]:
        columns |= {title: np.concatenate([columns[title][1:2], columns[title][1:]]) for title in filled}
        text = f"the first row of {label} has no value for {quoted(filled, 3)}, so it takes that of the second"
        runtime.emit(Notice(text, warning=not all(map(_DIFFERENCE.search, filled))))
