"""The lists of edges and of nodes as delimited text, with numbers that read back exactly."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from sparsecov.results.elements import name_pieces
from sparsecov.results.exports.content import Exported
from sparsecov.results.stripes import EdgeList, edge_stripes, values_on

_VALUES_AT_ONCE = 2**15
_NEEDS_QUOTES = {"\t": re.compile(r'[\t"\r\n]|^\s|\s$'), ",": re.compile(r'[,;\t"\r\n]|^\s|\s$')}
# What a spreadsheet would evaluate. A plain signed number is only a number.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)([\t\r]|\s*[=+\-@＝＋－＠])")


def write_tsv(graph: Exported, stream: BinaryIO) -> None:
    _write(graph, stream, "\t")


def write_csv(graph: Exported, stream: BinaryIO) -> None:
    _write(graph, stream, ",")


def labelled_edges(graph: Exported, escape: Callable[[str], str]) -> Iterator[Iterable[tuple[Any, ...]]]:
    """Batches of edges, whose ends are the variables' escaped names, or their indices. Then come their numbers."""
    names, further = graph.fit.variable_names, graph.of_edges.values()
    for stripe in edge_stripes(graph.fit.precision):
        sources, targets, *numbers = (column.tolist() for column in (*stripe, *values_on(stripe, further)))
        label = {index: escape(str(index if names is None else names[index])) for index in {*sources, *targets}}
        yield zip(map(label.__getitem__, sources), map(label.__getitem__, targets), *numbers, strict=True)


def write_nodes(graph: Exported, stream: BinaryIO, gap: str) -> None:
    write_lines(stream, [gap.join(["name", *graph.of_variables]), "\n"])
    for batch in labelled_nodes(graph, graph.of_variables.values()):
        write_lines(stream, (gap.join([cell(name, gap), *map(repr, values)]) + "\n" for name, *values in batch))


def labelled_nodes(graph: Exported, columns: Collection[np.ndarray]) -> Iterator[Iterable[tuple[Any, ...]]]:
    """Batches of variables: the name of each, and then its values in `columns`."""
    start, rows = 0, max(1, _VALUES_AT_ONCE // len(columns))
    for names in name_pieces(graph.fit.variable_names, graph.fit.n_variables, rows):
        yield zip(names, *(column[start : start + len(names)].tolist() for column in columns), strict=True)
        start += len(names)


def write_lines(stream: BinaryIO, lines: Iterable[str]) -> None:
    remaining = memoryview("".join(lines).encode(errors="backslashreplace"))
    while remaining:  # An unbuffered standard output may take only a part.
        remaining = remaining[stream.write(remaining) :]


def _write(graph: Exported, stream: BinaryIO, gap: str) -> None:
    columns = [*EdgeList._fields, *graph.of_edges]
    line = gap.join(["%s", "%s", *["%r"] * (len(columns) - 2)]) + "\n"
    write_lines(stream, [gap.join(columns), "\n"])
    for batch in labelled_edges(graph, lambda name: cell(name, gap)):
        write_lines(stream, (line % edge for edge in batch))


def cell(name: str, separator: str) -> str:
    """`name` as one field that stays text: quoted where it must be, and in CSV never a formula."""
    name = "'" + name if separator == "," and _FORMULA.match(name) else name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES[separator].search(name) else name
