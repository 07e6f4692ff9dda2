"""GraphML and GML, from the Topology Zoo or NetworkX, and topohub's networks."""

import io
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from fairwire.fairness.errors import InputError, suggest

from ..text import MAX_DEPTH
from ..units import parse_rate, parse_time
from .draft import Draft, Edge

Attributes = dict[str, Any]
CARRIERS = {"t1": 1.544e6, "ds1": 1.544e6, "e1": 2.048e6, "e3": 34.368e6, "t3": 44.736e6, "ds3": 44.736e6}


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
    _add(draft, entries("node"), entries("edge"))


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
    _add(draft, nodes, ({**data, "source": a, "target": b} for a, b, data in graph.edges(data=True)))


def topohub_network(key: str) -> Draft:
    import topohub

    folder = Path(topohub.__file__).parent / "data"
    known = {
        path.relative_to(folder).with_suffix("").as_posix().lower(): path for path in folder.rglob("*.json")
    }
    if key.lower() not in known:
        raise InputError(f"topohub has no network {key!r}; {suggest(key.lower(), known)}")
    network = topohub.get(known[key.lower()].relative_to(folder).with_suffix("").as_posix())
    draft = Draft(key.rpartition("/")[2], geographic=not key.startswith("gabriel"))
    for node in network["nodes"]:
        draft.add_node(node["id"], node.get("name"), *node.get("pos", ()))
    draft.edges = [Edge(str(edge["source"]), str(edge["target"])) for edge in network["edges"]]
    for source, row in (network["graph"].get("demands") or {}).items():
        draft.demands += [(str(source), str(target), value * 1e6) for target, value in row.items()]
    if draft.demands:
        draft.notes.append("Demands have no unit, and are read as Mbit/s.")
    return draft


def speed_in(label: str) -> float | None:
    """The speed that a label such as "OC-192c", "2x10GE" or "34-155 Mbps" gives; of a range, the lower."""
    text = label[:200].lower()
    times = int(match[1]) if (match := re.match(r"(\d+)\s*[x×*]\s*\w", text)) else 1
    text = re.sub(r"^\d+\s*[x×*]", "", text)
    if match := re.search(r"\b(oc|sts|stm)[- ]?(\d+)", text):
        return times * int(match[2]) * (155.52e6 if match[1] == "stm" else 51.84e6)
    if match := re.search(r"(\d+(?:\.\d+)?)(?:\s*-\s*[\d.]+)?\s*([kmgt])(?:b(?!y)|e\b|ig|\b)", text):
        return times * parse_rate(match[1] + match[2]) if float(match[1]) else None
    if match := re.search(r"\b(ds|[te])-?([13])\b", text):
        return times * CARRIERS[match[1] + match[2]]
    return times * 1e9 if re.search(r"\b(gige?|ge|gbe|gigabit)\b", text) else None


def _add(draft: Draft, nodes: Iterable[Attributes], edges: Iterable[Attributes]) -> None:
    for node in map(_lower, nodes):
        x, y = _first(node, "longitude", "lon", "x"), _first(node, "latitude", "lat", "y")
        draft.add_node(node["id"], _first(node, "label", "name"), x, y)
    assumed = Counter[str]()
    edges = list(map(_lower, edges))
    stated = [_first(edge, "capacity", "bandwidth", "bw", "speed") for edge in edges]
    bare = [float(value) for value in stated if _is_number(value)]
    unit = "bit" if max(bare, default=0) >= 1e6 else "Mbit"
    for edge, value in zip(edges, stated, strict=True):
        try:
            capacity = _capacity(edge, value, unit, assumed)
            delay = _first(edge, "delay", "latency") or 0
            assumed["Delays with no unit, read as ms"] += bool(delay) and _is_number(delay)
            delay = parse_time(f"{delay}ms" if _is_number(delay) else delay)
        except InputError as error:
            raise InputError(f"the edge from {edge['source']} to {edge['target']}: {error}") from None
        assumed["Edge weights not used (routes count hops)"] += "weight" in edge
        draft.edges.append(Edge(str(edge["source"]), str(edge["target"]), capacity, delay=delay))
    for what, number in assumed.items():
        draft.count(what, number)


def _capacity(edge: Attributes, stated: Any, unit: str, assumed: Counter[str]) -> float | None:
    if _is_number(raw := edge.get("linkspeedraw")) and float(edge["linkspeedraw"]):
        return parse_rate(f"{raw}bit")
    if _is_number(stated):
        assumed[f"Capacities with no unit, read as {unit}/s"] += 1
        return parse_rate(f"{stated}{unit}") if float(stated) else None
    if stated:
        try:
            return parse_rate(stated)
        except InputError:
            if not re.match(r"(?i)oc|stm|[tde]s?-?\d", str(stated)):
                raise
    labels = [stated, *(edge.get(key) for key in ("linklabel", "linktype", "label", "linknote"))]
    speed = next(filter(None, (speed_in(str(label)) for label in labels if label)), None)
    assumed["Speeds read from a label"] += bool(speed)
    return speed


def _lower(attributes: Attributes) -> Attributes:
    filled = ((key, value.strip() if isinstance(value, str) else value) for key, value in attributes.items())
    return {key.strip().lower(): value for key, value in filled if value not in (None, "")}


def _first(attributes: Attributes, *keys: str) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
