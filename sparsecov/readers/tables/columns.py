"""Which columns of a table are variables, which name the rows, and which are left out."""

import re
from typing import NamedTuple

import numpy as np

from sparsecov.readers.catalog import Request, no_labels
from sparsecov.readers.identifiers import (
    SURE_COUNT,
    are_integers,
    counts_up,
    identifies_rows,
    is_identifying,
    is_untitled,
    left_out,
)
from sparsecov.readers.names import listed
from sparsecov.readers.tables.cells import MISSING, is_quantity
from sparsecov.readers.tables.head import Head
from sparsecov.readers.tables.header import Header
from sparsecov.runtime.events import Notice

_PADDED = re.compile(r"0\d+")
_SURE_RISE = 8


class ColumnRoles(NamedTuple):
    """Positions in a row. The `unused` columns began without numbers, and must go on so.

    The `annotations` are the columns that hold something, but are no variables.
    """

    variables: list[int]
    row_names: int | None
    labels: int | None
    unused: list[int]
    annotations: list[int]


def find_columns(head: Head, header: Header, request: Request) -> ColumnRoles:
    labels = _labels_column(header, request)
    has_numbers, has_text = (
        np.pad(cells[header.start :].any(axis=0), (0, header.width)) for cells in (head.number, head.text)
    )
    variables: list[int] = []
    naming, unused, worded, asked = [], [], [], []
    is_leading = True  # A column that begins empty may prove to be so throughout, and does not end the leading ones.
    for index in range(header.width):
        title = None if header.titles is None else header.titles[index]
        if index == labels:
            continue
        if title and request.annotated(title):
            asked.append(index)
        elif not (title or has_numbers[index] or has_text[index] or any(head.column(index, header.start))):
            unused.append(index)
        elif is_leading and index < header.width - 1 and _names_rows(head, header, index, request):
            naming.append(index)
        elif has_text[index] and not has_numbers[index] and _is_prose(head.column(index, header.start)):
            worded.append(index)
        else:
            variables.append(index)
            is_leading = is_leading and not has_numbers[index]
    if worded:
        which = listed([_called(header, index) for index in worded])
        request.runtime.emit(Notice(f"left out {which} of {head.grid.label}, for holding text and no numbers"))
    _warn_of_counters(head, header, variables, request)
    leading = [index for index in asked if variables and index < variables[0] and has_text[index]]
    naming += [index for index in leading if _are_distinct(head.column(index, header.start))]
    return ColumnRoles(
        variables, naming[0] if naming else None, labels, unused + worded, sorted({*naming, *worded, *asked})
    )


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _called(header: Header, index: int) -> str:
    return f"column {index + 1}" + (f" ({header.titles[index]!r})" if header.titles and header.titles[index] else "")


def _labels_column(header: Header, request: Request) -> int | None:
    """By title, or by zero-based index where there is no header."""
    titles = header.titles or [str(index) for index in range(header.width)]
    if request.labels is not None and request.labels not in titles:
        raise no_labels(request, titles)
    return None if request.labels is None else titles.index(request.labels)


def _is_prose(cells: list[str]) -> bool:
    """Whether text is not numbers in a notation that is refused, nor the errors of a spreadsheet."""
    words = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(is_quantity(cell) or (cell[0] == "#" and cell[-1] in "!?") for cell in words) <= len(words)


def _names_rows(head: Head, header: Header, index: int, request: Request) -> bool:
    """Whether a column with no variable to its left names the rows. The user is told, unless that is plain."""
    if index >= head.values.shape[1]:
        return False
    title = None if header.titles is None else header.titles[index]
    cells, values, text = (
        head.column(index, header.start),
        head.values[header.start :, index],
        head.text[header.start :, index],
    )
    called, label = _called(header, index), head.grid.label
    whole = are_integers(values[~text])
    if title is not None and is_untitled(title) and (whole or text.any()):
        return True
    if text.any():
        named = title is not None and is_identifying(title)
        padded = whole and any(_PADDED.fullmatch(cell) for cell in cells)
        if (named and whole) or padded or (text.sum() > np.isfinite(values).sum() and (named or _is_prose(cells))):
            request.runtime.emit(Notice(f"{called} of {label} is read as the rows' names", False))
            return True
        return False
    padded = whole and _are_distinct(cells) and any(_PADDED.fullmatch(cell) for cell in cells)
    if holding := "the rows' identifiers" if padded else identifies_rows(title, values):
        request.runtime.emit(left_out(called, holding, label))
        return True
    if 2 < len(values) < SURE_COUNT and counts_up(values) and values[0] in (0, 1) and not request.covariance:
        cause = "this column counts up, so it may hold row numbers or a variable; name it 'id', or move it to the right"
        raise head.grid.error(head.rows[header.start], index, cause, title)
    return False


def _warn_of_counters(head: Head, header: Header, variables: list[int], request: Request) -> None:
    """Row numbers in another place, or with gaps, could be data too. They are kept, but not silently."""
    body = head.values[header.start :]
    if len(body) < SURE_COUNT:
        return
    with np.errstate(invalid="ignore"):
        steps = np.diff(body, axis=0)
    suspect = set(np.flatnonzero((steps == 1).all(axis=0)).tolist())
    if variables and variables[0] < body.shape[1] and len(body) >= _SURE_RISE:
        first = body[:, variables[0]]
        if are_integers(first) and ((steps[:, variables[0]] > 0).all() or counts_up(np.sort(first))):
            suspect.add(variables[0])
    if which := [_called(header, index) for index in variables if index in suspect]:
        text = f"{listed(which)} of {head.grid.label} may hold row numbers, but is read as a variable"
        request.runtime.emit(Notice(f"{text}; to leave it out, make it the first column and name it 'id'"))
