"""The graph as GraphML, for networkx, igraph, Cytoscape and Gephi."""

import re
from collections.abc import Iterable
from typing import BinaryIO

from sparsecov.results.exports.content import Exported
from sparsecov.results.exports.edges import labelled_edges, labelled_nodes, write_lines

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="precision" for="edge" attr.name="precision" attr.type="double"/>
<key id="partial" for="edge" attr.name="partial_correlation" attr.type="double"/>
"""
# XML has no way to hold most control characters, so those are spelled out.
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in (*range(32), 0xFFFE, 0xFFFF)}
_ESCAPES |= {ord(character): f"&#{ord(character)};" for character in '\t\n\r"&<>'}
# What is no NameChar of XML 1.0, and an underscore that would pass for the start of an escape.
_NOT_IN_TOKEN = re.compile(
    r"[^-.:\w\xb7\xc0-\xd6\xd8-\xf6\xf8-\u037d\u037f-\u1fff\u200c\u200d\u203f\u2040\u2070-\u218f\u2c00-\u2fef"
    r"\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff]|_(?=x[0-9A-F]{4})",
    re.ASCII,
)
# A token cannot be empty. No other name is spelled like this, since a letter is never escaped.
_NO_NAME = "_x0041_"


def write_graphml(graph: Exported, stream: BinaryIO) -> None:
    fit = graph.fit
    columns = {"diagonal": fit.precision.diagonal(), "mean": fit.mean, "scale": fit.scale, **graph.of_variables}
    columns |= {f"loading_{number}": column for number, column in enumerate(fit.loadings.T, 1)}
    keys = [_key(name, "node", "int" if column.dtype.kind == "i" else "double") for name, column in columns.items()]
    keys += [_key(name, "edge", "double") for name in graph.of_edges]
    write_lines(stream, [_HEAD, *keys, '<graph edgedefault="undirected">\n'])
    for batch in labelled_nodes(graph, columns.values()):
        write_lines(stream, (_node(columns, *node) for node in batch))
    for batch in labelled_edges(graph, _token):
        write_lines(stream, (_edge(["precision", "partial", *graph.of_edges], *edge) for edge in batch))
    write_lines(stream, ["</graph>\n</graphml>\n"])


def _token(name: str) -> str:
    """An id must be an XML name token. Other characters are spelled as SQL/XML does it: a space is _x0020_."""
    return _NOT_IN_TOKEN.sub(lambda found: f"_x{ord(found[0]):04X}_", name) or _NO_NAME


def _key(name: str, owner: str, kind: str) -> str:
    return f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'


def _node(keys: Iterable[str], name: str, *values: float) -> str:
    return f'<node id="{_token(name)}"><data key="name">{name.translate(_ESCAPES)}</data>{_data(keys, values)}</node>\n'


def _edge(keys: Iterable[str], source: str, target: str, *values: float) -> str:
    return f'<edge source="{source}" target="{target}">{_data(keys, values)}</edge>\n'


def _data(keys: Iterable[str], values: Iterable[float]) -> str:
    return "".join(f'<data key="{key}">{value!r}</data>' for key, value in zip(keys, values, strict=True))
