"""The search box, and the lists of neighbours that it shows."""

import json
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsecov.report.html import script, section
from sparsecov.results.stripes import Stripe, partial_correlation_stripes
from sparsecov.runtime.memory import Budget

# The most that the lists add to a page.
MOST_BYTES = 4_000_000
# Variables are left out before the lists are cut shorter than this.
_FEWEST_NEIGHBOURS = 3
# As text, at most: a position and a correlation; and the degree, module and brackets of a variable.
_NEIGHBOUR_BYTES, _VARIABLE_BYTES = 14, 24
_WORKING_BYTES = 16 * MOST_BYTES
_FORM = """<noscript><p>The search needs scripts. <code>export --around NAME</code> does the same.</p></noscript>
<div id="search" hidden><input type="search" aria-label="Variable" placeholder="A variable's name" autocomplete="off">
<p id="matches"></p><p id="found" aria-live="polite"></p>
<div class="scrolled"><table id="neighbours"></table></div></div>"""


def search_section(
    precision: sp.csr_array, degrees: np.ndarray, modules: np.ndarray | None, name: Callable[[int], str], budget: Budget
) -> str:
    budget.require(min(_WORKING_BYTES, 200 * precision.nnz), "the lists of neighbours")
    variables, names, spare = _listed(degrees, name)
    most = _most_neighbours(degrees[variables], spare // _NEIGHBOUR_BYTES)
    rows, columns, values = _strongest_of_each(precision, variables, most)
    starts = np.searchsorted(rows, np.arange(len(variables) + 1)).tolist()
    pairs = np.c_[columns, np.rint(values * 1e4)].astype(int)
    entries = [
        f"[{names[k]},{degrees[variable]},{'null' if modules is None else modules[variable]},"
        f"[{','.join(map(str, pairs[starts[k] : starts[k + 1]].ravel().tolist()))}]]"
        for k, variable in enumerate(variables)
    ]
    data = f'<script type="application/json" id="graph">[{",".join(entries)}]</script>'
    return section("Neighbours", _FORM + data + script(), _note(len(variables), degrees, most), "half")


def _listed(degrees: np.ndarray, name: Callable[[int], str]) -> tuple[np.ndarray, list[str], int]:
    """As many variables as fit, by falling degree; their names as JSON; and the bytes left for their neighbours."""
    order, names = np.argsort(-degrees, kind="stable"), []
    spare, promised = MOST_BYTES, 0
    for variable in order:
        # With no <, nothing in a name can end the element that holds it.
        quoted = json.dumps(name(variable)).replace("<", "\\u003c")
        promised += _NEIGHBOUR_BYTES * min(_FEWEST_NEIGHBOURS, int(degrees[variable]))
        if spare - len(quoted) - _VARIABLE_BYTES < promised:
            break
        spare -= len(quoted) + _VARIABLE_BYTES
        names.append(quoted)
    return order[: len(names)], names, spare


def _most_neighbours(degrees: np.ndarray, room: int) -> int:
    """The longest that a list may be, if all together have `room` entries."""
    longer_than = len(degrees) - np.cumsum(np.bincount(degrees))[:-1]
    return int(np.searchsorted(np.cumsum(longer_than), room, side="right"))


def _strongest_of_each(precision: sp.csr_array, variables: np.ndarray, most: int) -> Stripe:
    """The partial correlations among `variables`, by their positions there: by row, and then by falling size."""
    places = np.full(precision.shape[0], -1)
    places[variables] = np.arange(len(variables))
    parts = []
    for rows, columns, values in partial_correlation_stripes(precision):
        kept = (rows != columns) & (places[rows] >= 0) & (places[columns] >= 0)
        parts.append(_cut(Stripe(places[rows[kept]], places[columns[kept]], values[kept]), most))
    return _cut(Stripe(*map(np.concatenate, zip(*parts, strict=True))), most)


def _cut(entries: Stripe, most: int) -> Stripe:
    order = np.lexsort((-abs(entries.values), entries.rows))
    rows = entries.rows[order]
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return Stripe(*(column[order[ranks < most]] for column in entries))


def _note(listed: int, degrees: np.ndarray, most: int) -> str:
    if listed == len(degrees) and most >= degrees.max():
        return "The page holds every variable and all its neighbours."
    held = f"the {most:,} strongest neighbours of each variable"
    if listed < len(degrees):
        held = f"only the {listed:,} variables of highest degree, and up to {most:,} neighbours of each among those"
    return f"To keep these lists within {MOST_BYTES / 1e6:g} MB, the page holds {held}. export --around gives them all."
