"""The graph as GraphML, for networkx, igraph, Cytoscape and Gephi."""

from typing import BinaryIO

from sparsecov.results.elements import name_pieces
from sparsecov.results.exports.edges import labelled_edges, write_lines
from sparsecov.results.record import FitRecord, edge_columns

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="diagonal" for="node" attr.name="diagonal" attr.type="double"/>
<key id="precision" for="edge" attr.name="precision" attr.type="double"/>
<key id="partial" for="edge" attr.name="partial_correlation" attr.type="double"/>
"""
# XML has no way to hold most control characters, so those are spelled out.
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in (*range(32), 0xFFFE, 0xFFFF)}
_ESCAPES |= {ord(character): f"&#{ord(character)};" for character in '\t\n\r"&<>'}


def write_graphml(fit: FitRecord, stream: BinaryIO) -> None:
    further = [*edge_columns(fit)]
    keys = (f'<key id="{name}" for="edge" attr.name="{name}" attr.type="double"/>\n' for name in further)
    write_lines(stream, [_HEAD, *keys, '<graph edgedefault="undirected">\n'])
    diagonal = map(float, fit.precision.diagonal())
    for piece in name_pieces(fit.variable_names, fit.n_variables):
        write_lines(stream, (_node(_escape(name), next(diagonal)) for name in piece))
    for batch in labelled_edges(fit, _escape):
        write_lines(stream, (_edge(["precision", "partial", *further], *edge) for edge in batch))
    write_lines(stream, ["</graph>\n</graphml>\n"])


def _escape(name: str) -> str:
    return name.translate(_ESCAPES)


def _node(name: str, diagonal: float) -> str:
    return f'<node id="{name}"><data key="name">{name}</data><data key="diagonal">{diagonal!r}</data></node>\n'


def _edge(keys: list[str], source: str, target: str, *values: float) -> str:
    data = "".join(f'<data key="{key}">{value!r}</data>' for key, value in zip(keys, values, strict=True))
    return f'<edge source="{source}" target="{target}">{data}</edge>\n'
