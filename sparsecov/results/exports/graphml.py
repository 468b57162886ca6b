"""The graph as GraphML, for networkx, igraph, Cytoscape and Gephi."""

from typing import BinaryIO

from sparsecov.results.elements import name_pieces
from sparsecov.results.exports.edges import labelled_edges, write_lines
from sparsecov.results.record import FitRecord

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="diagonal" for="node" attr.name="diagonal" attr.type="double"/>
<key id="precision" for="edge" attr.name="precision" attr.type="double"/>
<key id="partial" for="edge" attr.name="partial_correlation" attr.type="double"/>
<graph edgedefault="undirected">
"""
# XML has no way to hold most control characters, so those are spelled out.
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in (*range(32), 0xFFFE, 0xFFFF)}
_ESCAPES |= {ord(character): f"&#{ord(character)};" for character in '\t\n\r"&<>'}


def write_graphml(fit: FitRecord, stream: BinaryIO) -> None:
    write_lines(stream, [_HEAD])
    diagonal = map(float, fit.precision.diagonal())
    for piece in name_pieces(fit.variable_names, fit.n_variables):
        write_lines(stream, (_node(_escape(name), next(diagonal)) for name in piece))
    for batch in labelled_edges(fit, _escape):
        write_lines(stream, (_edge(*edge) for edge in batch))
    write_lines(stream, ["</graph>\n</graphml>\n"])


def _escape(name: str) -> str:
    return name.translate(_ESCAPES)


def _node(name: str, diagonal: float) -> str:
    return f'<node id="{name}"><data key="name">{name}</data><data key="diagonal">{diagonal!r}</data></node>\n'


def _edge(source: str, target: str, value: float, partial: float) -> str:
    data = f'<data key="precision">{value!r}</data><data key="partial">{partial!r}</data>'
    return f'<edge source="{source}" target="{target}">{data}</edge>\n'
