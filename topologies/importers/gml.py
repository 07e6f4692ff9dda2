"""GML, as the Topology Zoo and NetworkX write it."""

import re

from fairwire.fairness.errors import InputError

from .attributes import add_graph
from .draft import Draft
from .input_file import InputFile

MAX_ERROR_LENGTH = 200  # characters of NetworkX's message that are shown

# "graph [" at the start of a line.
_GRAPH_LINE = re.compile(r"(?m)^[ \t]*graph\s*\[")
# "graph [" anywhere.
_GRAPH_OPENING = re.compile(r"\bgraph\s*\[")
# The line "multigraph 0" or "multigraph 1".
_MULTIGRAPH_LINE = re.compile(r"(?m)^\s*multigraph\s+\d\s*$")
# A text in quotes, or a whole number with an exponent: 1e+09.
_TEXT_OR_EXPONENT = re.compile(r'"[^"]*"|(?<![\w.])(?P<digits>\d+)(?P<exponent>[eE][-+]?\d+)\b')


def is_gml(file: InputFile) -> bool:
    return bool(_GRAPH_LINE.search(file.text))


def read_gml(file: InputFile) -> Draft:
    """Read a GML file with NetworkX's parser."""
    import networkx as nx

    text = _TEXT_OR_EXPONENT.sub(_with_decimal_point, file.text)
    try:
        graph = nx.parse_gml(_as_multigraph(text), label=None)
    except nx.NetworkXError as error:
        raise InputError(f"not valid GML: {str(error)[:MAX_ERROR_LENGTH]}") from None

    nodes = []
    for node, attributes in graph.nodes(data=True):
        nodes.append(attributes | {"id": node})
    edges = []
    for source, target, attributes in graph.edges(data=True):
        edges.append(attributes | {"source": source, "target": target})

    draft = file.new_draft()
    draft.directed = graph.is_directed()
    add_graph(draft, nodes, edges)
    return draft


def _with_decimal_point(match: re.Match[str]) -> str:
    """Write 1e9 as 1.0e9. Without the point, NetworkX reads the number 1 and then a key."""
    if not match["digits"]:
        return match.group()
    return f"{match['digits']}.0{match['exponent']}"


def _as_multigraph(text: str) -> str:
    """Declare the graph a multigraph, since the Zoo has parallel edges without saying so."""
    if "multigraph" in text:
        text = _MULTIGRAPH_LINE.sub("", text)
    return _GRAPH_OPENING.sub("graph [ multigraph 1 ", text, count=1)
