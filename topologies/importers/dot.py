"""Graphviz's DOT, as YATES and Frenetic write networks in it."""

import contextlib
import io
import re
from typing import Any

from fairwire.fairness.errors import InputError

from .attributes import Attributes, add_graph
from .draft import Draft
from .input_file import InputFile

MAX_ERROR_LENGTH = 200  # characters of pydot's message that are shown

# The opening of a graph: `graph {`, or `strict digraph "my net" {`.
_GRAPH_OPENING = re.compile(r'(?im)^[ \t]*(strict\s+)?(di)?graph(\s+("[^"\n]*"|[\w.-]+))?\s*\{')
# A node's name without its port: `s1` in `s1:eth0`, or `New York` in `"New York":2`.
_NODE_NAME = re.compile(r'"(?P<quoted>.*)"|[^:]*', re.DOTALL)

Statement = dict[str, Any]  # pydot's record of a node, an edge or a subgraph
Defaults = dict[str, Attributes]  # what statements such as `edge [capacity=5]` have set, by their keyword


def is_dot(file: InputFile) -> bool:
    return bool(_GRAPH_OPENING.search(file.text))


def read_dot(file: InputFile) -> Draft:
    """Read the first graph of a DOT file."""
    draft = file.new_draft()
    graphs = _parse(file.text)
    draft.count("Graphs after the first, not used", len(graphs) - 1)
    graph = graphs[0]
    draft.directed = graph.get_type() == "digraph"

    collector = _Collector()
    collector.add_statements(graph.obj_dict, {"node": {}, "edge": {}})
    edges = collector.edges
    if graph.get_strict():
        edges = _without_repeats(edges, draft.directed)

    costs = {edge.get("metric", "1") for edge in edges}
    if len(costs) > 1:
        draft.notes.append("Routes follow the edges' costs.")
    add_graph(draft, collector.nodes.values(), edges)
    return draft


def _parse(text: str) -> list[Any]:
    """Return pydot's graphs for the text, of which there is at least one."""
    import pydot

    with contextlib.redirect_stdout(io.StringIO()) as printed:  # pydot prints its errors
        graphs = pydot.graph_from_dot_data(text)
    if not graphs:
        last_line = printed.getvalue().strip().splitlines()[-1]
        raise InputError(f"not valid DOT: {last_line[:MAX_ERROR_LENGTH]}")
    return graphs


def _without_repeats(edges: list[Attributes], directed: bool) -> list[Attributes]:
    """Keep the last edge between each two nodes, since in a strict graph a repeated edge is the same edge."""
    edge_by_ends = {}
    for edge in edges:
        ends = [edge["source"], edge["target"]]
        if not directed:
            ends.sort()
        edge_by_ends[tuple(ends)] = edge
    return list(edge_by_ends.values())


class _Collector:
    """Gathers the nodes and edges of a graph and of its subgraphs."""

    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[Attributes] = []

    def add_statements(self, graph: Statement, outer_defaults: Defaults) -> list[str]:
        """Add what a graph or a subgraph declares, and return the names of its nodes."""
        defaults = dict(outer_defaults)  # what a subgraph sets ends with it
        members: list[str] = []
        for statement in _statements_in_order(graph):
            attributes = _attributes_of(statement)
            is_edge = "points" in statement
            is_subgraph = "nodes" in statement
            if is_edge:
                tail, head = statement["points"]
                sources = self._add_end(tail, defaults, members)
                targets = self._add_end(head, defaults, members)
                self._add_edges(sources, targets, defaults["edge"] | attributes)
            elif is_subgraph:
                members.extend(self.add_statements(statement, defaults))
            elif statement["name"] in ("node", "edge", "graph"):
                keyword = statement["name"]
                defaults[keyword] = defaults.get(keyword, {}) | attributes
            else:
                name = self._add_node(statement["name"], defaults)
                members.append(name)
                self.nodes[name].update(attributes)
        return list(dict.fromkeys(members))

    def _add_end(self, end: str | Statement, defaults: Defaults, members: list[str]) -> list[str]:
        """Return the nodes at one end of an edge. They also join `members`."""
        if isinstance(end, str):
            names = [self._add_node(end, defaults)]
        else:  # a subgraph, as in a -> { b c }
            names = self.add_statements(end, defaults)
        members.extend(names)
        return names

    def _add_node(self, written_name: str, defaults: Defaults) -> str:
        """Declare a node if it is new, and return its name without quotes or port."""
        match = _NODE_NAME.match(written_name)
        assert match
        name = match["quoted"] or match.group()
        if name not in self.nodes:
            self.nodes[name] = defaults["node"] | {"id": name}
        return name

    def _add_edges(self, sources: list[str], targets: list[str], attributes: Attributes) -> None:
        """Add an edge from each source to each target. DOT's `cost` is what `add_graph` calls `metric`."""
        renamed = {}
        for key, value in attributes.items():
            new_key = "metric" if key == "cost" else key
            renamed[new_key] = value
        for source in sources:
            for target in targets:
                self.edges.append(renamed | {"source": source, "target": target})


def _statements_in_order(graph: Statement) -> list[Statement]:
    """Return a graph's statements as they were written, since a default holds only for those after it."""
    statements = []
    for kind in ("nodes", "edges", "subgraphs"):
        for with_same_name in graph[kind].values():
            statements.extend(with_same_name)
    return sorted(statements, key=lambda statement: statement["sequence"])


def _attributes_of(statement: Statement) -> Attributes:
    """Return a statement's attributes without their quotes. An `id` is left out: a node's id is its name."""
    attributes = {}
    for key, value in statement["attributes"].items():
        if key != "id":
            attributes[key] = str(value).strip('"')
    return attributes
