"""From nodes and edges with named attributes, as most graph formats have them, to a draft."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from fairwire.fairness.errors import InputError

from ..units import parse_fraction, parse_number, parse_rate, parse_time
from .draft import Draft, Edge
from .labels import speed_in

Attributes = dict[str, Any]
CAPACITY = ("capacity", "bandwidth", "bw", "speed", "cap", "rate")
LABELS = ("linklabel", "linktype", "label", "linknote")
DELAY, LOSS = ("delay", "latency"), ("loss", "packet_loss", "loss_rate", "packetloss", "error_rate")
BOOKKEEPING = ("source", "target", "id", "key", "linkspeedraw", "linkspeed", "linkspeedunits", "metric")
BITS_FROM = 1e6  # capacities with no unit are bit/s if any reaches this, and otherwise Mbit/s


def add_graph(draft: Draft, nodes: Iterable[Attributes], edges: Iterable[Attributes]) -> None:
    """Nodes have an `id`, and edges a `source` and a `target`. Routes follow `metric`."""
    for node in map(_lower, nodes):
        x, y = _first(node, "longitude", "lon", "x"), _first(node, "latitude", "lat", "y")
        draft.add_node(node["id"], _first(node, "label", "name"), x, y)
        if str(node.get("type")).lower() == "host":
            draft.hosts.append(str(node["id"]))
    edges, assumed = list(map(_lower, edges)), Counter[str]()
    unit = "bit" if _largest(edges, CAPACITY) >= BITS_FROM else "Mbit"
    percent = _largest(edges, LOSS) >= 1
    for edge in edges:
        try:
            draft.edges.append(
                Edge(
                    source=str(edge["source"]),
                    target=str(edge["target"]),
                    capacity=_capacity(edge, unit, assumed),
                    delay=_delay(_first(edge, *DELAY) or 0, assumed),
                    loss=_loss(_first(edge, *LOSS) or 0, percent, assumed),
                    cost=parse_number(edge.get("metric", 1)) or 1,
                )
            )
        except InputError as error:
            raise InputError(f"the edge from {edge['source']} to {edge['target']}: {error}") from None
        assumed["Edge weights not used (routes count hops)"] += "weight" in edge
    draft.count_all(assumed)
    if unused := {key for edge in edges for key in edge} - {
        *CAPACITY,
        *LABELS,
        *DELAY,
        *LOSS,
        *BOOKKEEPING,
        "weight",
    }:
        draft.notes.append(f"Edge attributes not used: {', '.join(sorted(unused)[:20])}.")


def is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _capacity(edge: Attributes, unit: str, assumed: Counter[str]) -> float | None:
    if is_number(raw := edge.get("linkspeedraw")) and float(edge["linkspeedraw"]):
        return parse_rate(f"{raw}bit")
    if is_number(stated := _first(edge, *CAPACITY)):
        assumed[f"Capacities with no unit, read as {unit}/s"] += 1
        return parse_rate(f"{stated}{unit}") if float(stated) else None
    if stated:
        try:
            return parse_rate(stated)
        except InputError as error:
            if (
                "bytes" in str(error)
                or "ambiguous" in str(error)
                or "negative" in str(error)
                or not speed_in(str(stated))
            ):
                raise
    labels = [str(label) for label in (stated, *map(edge.get, LABELS)) if label]
    speed = next(filter(None, map(speed_in, labels)), None)
    assumed["Speeds read from a label"] += bool(speed)
    return speed


def _delay(value: Any, assumed: Counter[str]) -> float:
    assumed["Delays with no unit, read as ms"] += is_number(value) and float(value) > 0
    return parse_time(f"{value}ms" if is_number(value) else value)


def _loss(value: Any, percent: bool, assumed: Counter[str]) -> float:
    if not is_number(value):
        return parse_fraction(value)
    assumed[f"Losses with no unit, read as {'percentages' if percent else 'parts of 1'}"] += float(value) > 0
    return parse_fraction(f"{float(value) * (1 if percent else 100)}%")


def _largest(edges: list[Attributes], keys: tuple[str, ...]) -> float:
    return max((float(value) for edge in edges if is_number(value := _first(edge, *keys))), default=0)


def _lower(attributes: Attributes) -> Attributes:
    filled = ((key, value.strip() if isinstance(value, str) else value) for key, value in attributes.items())
    return {key.strip().lower(): value for key, value in filled if value not in (None, "")}


def _first(attributes: Attributes, *keys: str) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)
