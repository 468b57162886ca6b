"""Files of pairs of variables, with or without a penalty for each, and whole matrices in their place."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from sparsecov.problem.penalty import Pairs
from sparsecov.readers.catalog import Request
from sparsecov.readers.opening import locate, read_catalog
from sparsecov.readers.penalty_matrix import marked_pairs, matrix_pairs
from sparsecov.readers.recognition import SPREADSHEET, TEXT
from sparsecov.readers.stored import reading
from sparsecov.readers.tables import delimited, xlsx
from sparsecov.readers.tables.cells import Grid, Notation, Row
from sparsecov.readers.tables.head import first_rows
from sparsecov.readers.tables.pair_lines import WIDEST_LIST, PairLines, Variables
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError


def read_pairs(path: str | Path, names: Sequence[str] | None, p: int, runtime: Runtime, *, weighted: bool) -> Pairs:
    """Variables go by name, or by zero-based index if `names` is None. The file may also be a p × p matrix."""
    with ExitStack() as stack:
        reader, request = locate(path, runtime, stack)
        request = replace(request, covariance=True)

        def as_matrix(request: Request) -> Pairs:
            read = matrix_pairs if weighted else marked_pairs
            return read(read_catalog(reader, request), request, names, p)

        if reader not in (TEXT, SPREADSHEET):
            return as_matrix(request)
        with reading(request.label):
            variables = Variables(None if names is None else {name: k for k, name in enumerate(names)}, p)
            grid = delimited.grid(request) if reader == TEXT else _sheet_of(xlsx.grids(request), variables, runtime)
            rows = grid.rows()
            head = first_rows(rows, grid.label, runtime)
            lines = PairLines(grid, Notation.of(head, grid.separator), variables, weighted, runtime)
            numbers = max((lines.numbers_in(row) for row in head), default=0)
            if numbers > WIDEST_LIST and (numbers >= p or names is None or not lines.ends(head)):
                return as_matrix(request)
            if not weighted and _is_adjacency(head, lines):
                return as_matrix(request)
            if p > 2 and len(head) == 1 and len(lines.known(head[0])) == p == len(head[0].filled):
                raise InputError(f"{grid.label} has only a line of all the variables; write a pair on each line")
            # With so few variables, a list is as wide as a matrix. Two rows of two indices are a list.
            if numbers >= p and len(head) >= p and (weighted or p > 2 or not lines.ends(head)):
                with suppress(InputError):
                    return as_matrix(replace(request, runtime=runtime.for_task()))
                if not lines.ends(head) and (weighted or len(head) <= p + 1):
                    return as_matrix(request)
            return lines.read(head, rows)


def _sheet_of(grids: list[Grid], variables: Variables, runtime: Runtime) -> Grid:
    """The only sheet that has variables in it."""

    def has_variables(grid: Grid) -> bool:
        rows = first_rows(grid.rows(), grid.label, runtime)
        return any(sum(variables.index(cell) is not None for cell in row.cells) > 1 for row in rows)

    found = [grid for grid in grids if has_variables(grid)] or grids[:1]
    if len(found) > 1:
        raise InputError(f"both {found[0].label} and {found[1].label} list variables; keep one sheet")
    return found[0]


def _is_adjacency(head: list[Row], lines: PairLines) -> bool:
    """A small square of zeros and ones would pass for a list of indices, even if it has the wrong size."""
    rows = [lines.notation.numbers(row.filled)[0] for row in head]
    return len(rows) > 2 and all(len(row) == len(rows) and set(row) <= {0, 1} for row in rows)
