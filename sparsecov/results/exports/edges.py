"""The edge list as delimited text, with numbers that read back exactly."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

from sparsecov.results.record import FitRecord, edge_columns
from sparsecov.results.stripes import EdgeList, edge_stripes, values_on

_NEEDS_QUOTES = {"\t": re.compile(r'[\t"\r\n]|^\s|\s$'), ",": re.compile(r'[,;\t"\r\n]|^\s|\s$')}
# What a spreadsheet would evaluate. A plain signed number is only a number.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)([\t\r]|\s*[=+\-@＝＋－＠])")


def write_tsv(fit: FitRecord, stream: BinaryIO) -> None:
    _write(fit, stream, "\t", lambda name: cell(name, "\t"))


def write_csv(fit: FitRecord, stream: BinaryIO) -> None:
    _write(fit, stream, ",", lambda name: cell(name, ","))


def labelled_edges(fit: FitRecord, escape: Callable[[str], str]) -> Iterator[Iterable[tuple[Any, ...]]]:
    """Batches of edges, whose ends are the variables' escaped names, or their indices. Then come their numbers."""
    names, further = fit.variable_names, edge_columns(fit).values()
    for stripe in edge_stripes(fit.precision):
        sources, targets, *numbers = (column.tolist() for column in (*stripe, *values_on(stripe, further)))
        label = {index: escape(str(index if names is None else names[index])) for index in {*sources, *targets}}
        yield zip(map(label.__getitem__, sources), map(label.__getitem__, targets), *numbers, strict=True)


def write_lines(stream: BinaryIO, lines: Iterable[str]) -> None:
    remaining = memoryview("".join(lines).encode(errors="backslashreplace"))
    while remaining:  # An unbuffered standard output may take only a part.
        remaining = remaining[stream.write(remaining) :]


def _write(fit: FitRecord, stream: BinaryIO, gap: str, escape: Callable[[str], str]) -> None:
    columns = [*EdgeList._fields, *edge_columns(fit)]
    line = gap.join(["%s", "%s", *["%r"] * (len(columns) - 2)]) + "\n"
    write_lines(stream, [gap.join(columns), "\n"])
    for batch in labelled_edges(fit, escape):
        write_lines(stream, (line % edge for edge in batch))


def cell(name: str, separator: str) -> str:
    """`name` as one field that stays text: quoted where it must be, and in CSV never a formula."""
    name = "'" + name if separator == "," and _FORMULA.match(name) else name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES[separator].search(name) else name
