"""GraphML, GML and node-link JSON, from the Topology Zoo or NetworkX, and topohub's networks."""

import io
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from fairwire.fairness.errors import InputError, suggest

from ..text import MAX_DEPTH
from .attributes import Attributes, add_graph
from .draft import Draft, Edge

ENDS = ("source", "target")


def parse_xml(text: str) -> Element:
    """The tree, with namespaces taken off its tags."""
    depth = 0
    try:
        parser = ElementTree.iterparse(io.StringIO(re.sub(r"^\s*<\?xml[^>]*>", "", text)), ("start", "end"))
        for event, element in parser:
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_DEPTH:
                raise InputError(f"elements are nested deeper than the limit of {MAX_DEPTH}")
    except DefusedXmlException:
        raise InputError(
            "the XML declares entities, which are refused: they can expand without bound"
        ) from None
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return element


def read_graphml(root: Element, draft: Draft) -> None:
    keys = {key.get("id"): key for key in root.iter("key")}
    names = {id_: key.get("attr.name") or id_ or "" for id_, key in keys.items()}

    def entries(kind: str) -> Iterable[Attributes]:
        defaults = {
            names[id_]: key.findtext("default")
            for id_, key in keys.items()
            if key.get("for") in (kind, "all")
        }
        for element in root.iter(kind):
            data = {names.get(d.get("key"), ""): d.text for d in element.findall("data")}
            yield defaults | data | element.attrib

    draft.directed = any(graph.get("edgedefault") == "directed" for graph in root.findall("graph"))
    add_graph(draft, entries("node"), entries("edge"))


def read_gml(text: str, draft: Draft) -> None:
    import networkx as nx

    # The Zoo has parallel edges without saying so.
    text = re.sub(r"(?m)^\s*multigraph\s+\d\s*$", "", text) if "multigraph" in text else text
    try:
        graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), label=None)
    except nx.NetworkXError as error:
        raise InputError(f"not valid GML: {str(error)[:200]}") from None
    draft.directed = graph.is_directed()
    nodes = ({**data, "id": node} for node, data in graph.nodes(data=True))
    add_graph(draft, nodes, ({**data, "source": a, "target": b} for a, b, data in graph.edges(data=True)))


def read_node_link(saved: dict[str, Any], draft: Draft) -> None:
    """NetworkX's JSON, in its node-link or its adjacency form."""
    nodes = [node if isinstance(node, dict) else {"id": node} for node in saved["nodes"]]
    nodes = [{"id": number, **node} for number, node in enumerate(nodes)]
    draft.directed = bool(saved.get("directed"))
    if "adjacency" in saved:
        rows = zip(nodes, saved["adjacency"], strict=True)
        edges = [{**edge, "source": node["id"], "target": edge["id"]} for node, row in rows for edge in row]
        draft.directed = True  # an undirected graph lists each edge at both its ends
    else:
        edges = saved["edges" if "edges" in saved else "links"]
    ends, ids = [edge[end] for edge in edges for end in ENDS], {str(node["id"]) for node in nodes}
    if not set(map(str, ends)) <= ids and all(end in range(len(nodes)) for end in ends):
        draft.notes.append("Links name their nodes by place in the list, as NetworkX 1 wrote them.")
        edges = [edge | {end: nodes[edge[end]]["id"] for end in ENDS} for edge in edges]
    add_graph(draft, nodes, edges)


def topohub_network(key: str) -> Draft:
    import topohub

    if key.lower() not in (known := _topohub_names()):
        raise InputError(f"topohub has no network {key!r}; {suggest(key.lower(), known)}")
    network = topohub.get(known[key.lower()])
    draft = Draft(key.rpartition("/")[2], geographic=not key.startswith("gabriel"))
    for node in network["nodes"]:
        draft.add_node(node["id"], node.get("name"), *node.get("pos", ()))
    draft.edges = [Edge(str(edge["source"]), str(edge["target"])) for edge in network["edges"]]
    for source, row in (network["graph"].get("demands") or {}).items():
        draft.demands += [(str(source), str(target), value * 1e6) for target, value in row.items()]
    if draft.demands:
        draft.notes.append("Demands have no unit, and are read as Mbit/s.")
    return draft


@cache
def _topohub_names() -> dict[str, str]:
    """By their lower case."""
    import topohub

    folder = Path(topohub.__file__).parent / "data"
    names = (path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))
    return {name.lower(): name for name in names}
