"""NetworkX's JSON, in its node-link form or its adjacency form."""

from typing import Any

from .attributes import Attributes, add_graph
from .draft import Draft
from .input_file import InputFile


def is_node_link(file: InputFile) -> bool:
    return file.is_json() and "nodes" in file.json_object


def read_node_link(file: InputFile) -> Draft:
    """Read a graph that has a list of `nodes`, and its edges under `adjacency`, `edges` or `links`."""
    draft = file.new_draft()
    graph = file.json_object
    nodes = _nodes_with_ids(graph["nodes"])
    draft.directed = bool(graph.get("directed"))
    if "adjacency" in graph:
        edges = _edges_from_adjacency(nodes, graph["adjacency"])
        draft.directed = True  # an undirected graph lists each edge at both its ends
    elif "edges" in graph:
        edges = graph["edges"]
    else:
        edges = graph["links"]

    if _ends_are_list_positions(nodes, edges):
        draft.notes.append("Links name their nodes by place in the list, as NetworkX 1 wrote them.")
        for edge in edges:
            for end in ("source", "target"):
                node = nodes[edge[end]]
                edge[end] = node["id"]
    add_graph(draft, nodes, edges)
    return draft


def _nodes_with_ids(entries: list[Any]) -> list[Attributes]:
    """Return each node's attributes. A bare value is an id, and a node with no id gets its position."""
    nodes = []
    for position, entry in enumerate(entries):
        if isinstance(entry, dict):
            nodes.append({"id": position, **entry})
        else:
            nodes.append({"id": entry})
    return nodes


def _edges_from_adjacency(nodes: list[Attributes], adjacency: list[list[Attributes]]) -> list[Attributes]:
    """Return an edge from each node to each of its neighbours."""
    edges = []
    for node, neighbours in zip(nodes, adjacency, strict=True):
        for neighbour in neighbours:
            edges.append({**neighbour, "source": node["id"], "target": neighbour["id"]})
    return edges


def _ends_are_list_positions(nodes: list[Attributes], edges: list[Attributes]) -> bool:
    """Tell whether the edges' ends make sense as positions in the list of nodes, and not as ids."""
    ends = []
    for edge in edges:
        ends.append(edge["source"])
        ends.append(edge["target"])
    ids = {str(node["id"]) for node in nodes}
    if all(str(end) in ids for end in ends):
        return False
    positions = range(len(nodes))
    return all(end in positions for end in ends)
