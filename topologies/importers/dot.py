"""Graphviz's DOT, as YATES and Frenetic write networks in it."""

import contextlib
import io
import re
from typing import Any

from fairwire.fairness.errors import InputError

from .attributes import Attributes, add_graph
from .draft import Draft

START = re.compile(r'(?im)^[ \t]*(strict\s+)?(di)?graph(\s+("[^"\n]*"|[\w.-]+))?\s*\{')


def read_dot(text: str, draft: Draft) -> None:
    import pydot

    with contextlib.redirect_stdout(io.StringIO()) as said:  # pydot prints its errors
        graphs = pydot.graph_from_dot_data(text)
    if not graphs:
        raise InputError(f"not valid DOT: {said.getvalue().strip().splitlines()[-1][:200]}")
    draft.count("Graphs after the first, not used", len(graphs) - 1)
    nodes: dict[str, Attributes] = {}
    edges: list[Attributes] = []
    _collect(graphs[0].obj_dict, {"node": {}, "edge": {}}, nodes, edges)
    draft.directed = graphs[0].get_type() == "digraph"
    if graphs[0].get_strict():  # a repeated edge is the same edge
        ends = tuple if draft.directed else frozenset
        edges = list({ends((edge["source"], edge["target"])): edge for edge in edges}.values())
    if len({edge.get("metric", "1") for edge in edges}) > 1:
        draft.notes.append("Routes follow the edges' costs.")
    add_graph(draft, nodes.values(), edges)


def _collect(
    graph: Any, defaults: dict[str, Attributes], nodes: dict[str, Attributes], edges: list[Attributes]
) -> list[str]:
    """Go through a graph's statements in order, since defaults hold from theirs on. Returns its nodes."""
    defaults, named = dict(defaults), []

    def declare(end: Any) -> list[str]:
        if not isinstance(end, str):  # as in a -> { b c }
            return _collect(end, defaults, nodes, edges)
        name = re.match(r'"(.*)"|[^:]*', end, re.DOTALL)  # without its port
        assert name
        nodes.setdefault(key := name[1] or name[0], {**defaults["node"], "id": key})
        named.append(key)
        return [key]

    parts = (
        part for kind in ("nodes", "edges", "subgraphs") for same in graph[kind].values() for part in same
    )
    for part in sorted(parts, key=lambda part: part["sequence"]):
        given = {key: str(value).strip('"') for key, value in part["attributes"].items() if key != "id"}
        if "points" in part:
            given = defaults["edge"] | given
            given = {"metric" if key == "cost" else key: value for key, value in given.items()}
            tails, heads = map(declare, part["points"])
            edges += [given | {"source": a, "target": b} for a in tails for b in heads]
        elif "nodes" in part:
            named += _collect(part, defaults, nodes, edges)
        elif part["name"] in ("node", "edge", "graph"):
            defaults[part["name"]] = defaults.get(part["name"], {}) | given
        else:
            nodes[declare(part["name"])[0]] |= given
    return named
