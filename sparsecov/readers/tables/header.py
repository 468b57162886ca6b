"""Where the samples of a table begin, and which row names its columns."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sparsecov.readers.catalog import Request
from sparsecov.readers.identifiers import are_integers, counts_up, is_identifying, is_untitled
from sparsecov.readers.names import listed
from sparsecov.readers.tables.cells import Row, is_quantity, shown
from sparsecov.readers.tables.head import Head
from sparsecov.runtime.events import Notice

# A row that is less likely than this to be a sample is not silently read as one.
_UNLIKELY = 1e-3


class Header(NamedTuple):
    """`titles` has one entry for each of the `width` columns, or is None. Samples begin at row `start` of the head."""

    titles: list[str] | None
    start: int
    width: int


def find_header(head: Head, request: Request) -> Header:
    first = _first_numbers(head)
    width = _width(head, first)
    above = [index for index in range(first) if _could_name(head, index, width)]
    if above:
        chosen = _best_of(head, above)
        start = chosen + 1
        while start < first and _is_subtitle(head, start):
            start += 1
    else:
        chosen, start = None, next(index for index in range(first + 1) if index == first or not _is_title(head, index))
        _refuse_misfit(head, start, width)
        if _is_numeric_header(head, start, width, request):
            chosen, start = start, start + 1
    if skipped := [index for index in range(start) if index != chosen]:
        lines = listed([head.grid.line(head.rows[index]) for index in skipped])
        doubtful = any(
            (index in above or (chosen is not None and index > chosen)) and not _is_comment(head.rows[index])
            for index in skipped
        )
        request.runtime.emit(Notice(f"skipped {lines} of {head.grid.label}, above the table", doubtful))
    if chosen is None:
        return Header(None, start, width)
    titles = _titles(head.rows[chosen], head)
    if head.grid.separator is None:
        width = max(width, len(titles))
    elif len(titles) == width - 1 and any(head.column(width - 1, start)):
        _check_row_names(head, chosen, start, width)
        titles = ["", *titles]
    return Header((titles + [""] * width)[:width], start, width)


def _first_numbers(head: Head) -> int:
    """The first row in which most of the numeric columns hold numbers, or else the first of the fullest."""
    counts = (head.number & head.numeric).sum(axis=1) * np.array([not _is_comment(row) for row in head.rows])
    if not counts.any():
        counts = head.number.sum(axis=1)
    if not counts.any():
        row = head.rows[-1]
        if quantities := [index for index, cell in enumerate(row.cells) if is_quantity(cell)]:
            raise head.grid.error(row, quantities[0], head.notation.complaint(row.cells[quantities[0]]))
        start = shown((head.grid.separator or " ").join(row.cells[:10]))
        raise head.grid.error(row, None, f"there are no samples, since no row up to this one has numbers ({start})")
    usual = np.median(counts[counts > 0])
    return int(np.argmax(2 * counts > usual))


def _width(head: Head, first: int) -> int:
    lengths = [len(row.cells) for row in head.rows[first:]]
    if head.grid.separator is None:
        return max(lengths)
    tally = Counter(lengths)
    return max(tally, key=lambda length: (tally[length], length))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("# ", "##")) or row.cells[0] == "#"


def _titles(row: Row, head: Head) -> list[str]:
    """NumPy writes its header as a comment."""
    titles = [cell.strip() for cell in row.cells]
    if titles[0] == "#" and head.grid.separator == " ":
        return titles[1:]
    return [titles[0].removeprefix("# "), *titles[1:]]


def _could_name(head: Head, index: int, width: int) -> bool:
    """Whether a row is as wide as the table, and has words above most of its numbers."""
    row, numeric = head.rows[index], int(head.numeric.sum())
    titles = _titles(row, head)
    if not _is_comment(row) and not are_integers(head.values[index, head.number[index]]):
        return False
    if head.grid.separator is not None:
        used = np.flatnonzero(head.number.any(axis=0))[-1]
        short = len(titles) == width - 1 and len(row.filled) > (numeric > 1) and not _is_comment(row)
        if not (short or (len(titles) >= width and not any(titles[width:])) or used < len(titles) < width):
            return False
        if short:
            return bool(head.text[index].any()) and 2 * len(row.filled) > numeric
    filled = np.array([bool(title) for title in titles] + [False] * len(head.numeric))[: len(head.numeric)]
    return bool((head.text[index] & head.numeric).any()) and 2 * (filled & head.numeric).sum() > numeric


def _best_of(head: Head, candidates: list[int]) -> int:
    """Names are distinct and leave no gaps, unlike the groups above them or the units below."""

    def merit(index: int) -> tuple[bool, bool, int]:
        row = head.rows[index]
        apart = index + 1 < len(head.rows) and head.rows[index + 1].line > row.line + 1
        bare = [cell for cell in row.filled if cell[0] not in "([" and not is_quantity(cell)]
        return not _is_comment(row), not apart, len(set(bare))

    *others, best = sorted(candidates, key=merit)
    if others and merit(others[-1]) == merit(best) and not _is_comment(head.rows[best]):
        upper, lower = head.rows[others[-1]], head.rows[best]
        column = int(np.argmax(head.text[best] & head.numeric))
        cause = f"{shown(lower.cells[column])} is not a number, and {head.grid.line(upper)} is a header already"
        raise head.grid.error(lower, column, f"{cause}; keep one row of names")
    return best


def _is_subtitle(head: Head, index: int) -> bool:
    """Whether a row below the header has words or dashes, such as units, and no numbers."""
    row = head.rows[index]
    worded = (head.text[index] & head.numeric).any() or not "".join(row.filled).strip("-–—")
    return _is_comment(row) or bool(worded and not head.number[index].any())


def _is_title(head: Head, index: int) -> bool:
    """Whether a row above the first full one is prose, and not a sample with gaps or mistakes."""
    row = head.rows[index]
    if _is_comment(row) or not head.number[index].any():
        return bool(head.text[index].any()) and (len(row.filled) == 1 or (head.text[index] & head.numeric).any())
    sparse = 2 * len(row.filled) <= len(head.numeric) or len(row.cells) < len(head.rows[-1].cells)
    return bool(head.text[index, 0] and head.numeric[0] and sparse) or row.filled[0].endswith(":")


def _refuse_misfit(head: Head, start: int, width: int) -> None:
    """Words right above the table that are too many or too few to name its columns may still be meant to."""
    if start == 0 or _is_comment(row := head.rows[start - 1]) or head.grid.separator == " ":
        return
    if len(row.filled) > max(1, width // 2) and row.line + 1 == head.rows[start].line:
        cause = f"the header has {len(row.cells)} names, but {head.grid.line(head.rows[start])} has {width} values"
        raise head.grid.error(row, None, f"{cause}; give each column one name")


def _check_row_names(head: Head, header: int, start: int, width: int) -> None:
    """R leaves out the title of its row names, which are distinct, and are text or whole numbers."""
    names, values = head.column(0, start), head.values[start:, 0]
    if len(set(names)) < len(names) or not (head.text[start:, 0].any() or are_integers(values)):
        cause = f"the header has {width - 1} names for {width} columns, and the first column does not name the rows"
        raise head.grid.error(head.rows[header], None, f"{cause}; give each column one name")


def _is_numeric_header(head: Head, index: int, width: int, request: Request) -> bool:
    """Whether the first row of numbers is one of identifiers. Raises where it may as well be a sample."""
    row, below = head.rows[index], slice(index + 1, None)
    if index + 1 == len(head.rows):
        return False
    corner, first_column = row.cells[0].strip(), head.values[below, 0]
    counter = counts_up(first_column) or (len(first_column) == 1 and first_column[0] in (0, 1))
    named_rows = counter or bool(head.text[below, 0].all())
    if head.grid.separator is not None and len(row.cells) == width - 1 and named_rows:
        return bool(any(head.column(width - 1, index + 1)))
    if (corner or named_rows) and (is_untitled(corner) or is_identifying(corner)):
        return True
    if request.covariance and not corner and row.filled[: len(first_column)] == head.column(0, index + 1):
        return True  # A square matrix with the same names along both sides.
    if head.text[index, 0] and counter:
        return True
    columns = head.numeric & head.number[index]
    columns[0] &= not counter or not counts_up(head.values[index:, 0]) or counts_up(head.values[index, columns])
    ids, body = head.values[index, columns], head.values[below][:, columns]
    if len(ids) < 2 or len(set(ids.tolist())) <= 0.8 * len(ids):
        return False
    verdict = _are_names(ids, body, bool(corner))
    if verdict:
        text = f"{head.grid.line(row)} of {head.grid.label} is read as a header of numeric names, not as a sample"
        request.runtime.emit(Notice(text))
    elif verdict is None and not request.covariance:  # A wrong guess would not leave a covariance square.
        raise head.grid.error(
            row,
            int(np.argmax(columns)),
            f"{listed([f'{value:.10g}' for value in ids[:3]])}, … may be a header of numeric names or the first "
            "sample; if they are names, begin them with a letter, and if not, put a line of names above them",
        )
    return bool(verdict)


def _are_names(ids: np.ndarray, body: np.ndarray, corner_filled: bool) -> bool | None:
    """Whether distinct numbers name the columns of `body`; None if they are odd for a sample, but may be one."""
    fractional, outlying, ordered = _chances(ids, body)
    if not are_integers(ids):
        return None if ordered < _UNLIKELY else False
    numbering = counts_up(ids) and ids[0] in (0, 1)
    if fractional < _UNLIKELY**2 or (fractional < 0.5 and (numbering or outlying < 0.1 or not corner_filled)):
        return True
    if numbering and len(ids) > 4 and ordered < 0.5:
        return True
    only_whole_row = fractional < 0.05 and not (body == np.round(body)).any()
    from_zero = numbering and ids[0] == 0 and ordered < 0.5
    return None if only_whole_row or from_zero or min(ordered, fractional * outlying) < _UNLIKELY else False


def _chances(ids: np.ndarray, body: np.ndarray) -> tuple[float, float, float]:
    """Roughly, the chances that a sample would be all whole numbers, as far from the others, or as well sorted."""
    known = np.isfinite(body)
    count = known.sum(axis=0)
    fractional = np.prod(((known & (body == np.round(body))).sum(axis=0) + 1) / (count + 1))
    low, high = np.where(known, body, np.inf).min(axis=0), np.where(known, body, -np.inf).max(axis=0)
    far = (count > 1) & (ids > high + 3 * np.where(count > 0, high - low + 1, 0))
    outlying = np.prod(1 / (count[far] + 1.0) ** 2) if far.mean() > 0.7 else 1.0
    steps = np.diff(np.vstack([ids, body]), axis=1)
    rising = np.maximum((steps > 0).mean(axis=1), (steps < 0).mean(axis=1))
    alone = rising[0] == 1 and np.median(rising[1:]) < (0.8 if len(ids) > 3 else 1)
    ordered = np.prod(1 / np.arange(2.0, min(len(ids), 20) + 1)) * 2 if alone else 1.0
    return float(fractional), float(outlying), float(ordered)
