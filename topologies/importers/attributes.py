"""From nodes and edges with named attributes, as most graph formats have them, to a draft."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from fairwire.fairness.errors import InputError

from ..headings import parse_heading
from ..units import parse_fraction, parse_number, parse_rate, parse_time
from .draft import Assumptions, Draft
from .edges import Edge
from .labels import speed_in

Attributes = dict[str, Any]

# The names that files give to each attribute of an edge. The first that an edge has is used.
CAPACITY_KEYS = ("capacity", "bandwidth", "bw", "speed", "cap", "rate")
LABEL_KEYS = ("linklabel", "linktype", "label", "linknote")
DELAY_KEYS = ("delay", "latency")
LOSS_KEYS = ("loss", "packet_loss", "loss_rate", "packetloss", "error_rate")
OTHER_KNOWN_KEYS = (
    "source",
    "target",
    "id",
    "key",
    "linkspeedraw",
    "linkspeed",
    "linkspeedunits",
    "metric",
    "weight",
)
KNOWN_KEYS = frozenset(CAPACITY_KEYS + LABEL_KEYS + DELAY_KEYS + LOSS_KEYS + OTHER_KNOWN_KEYS)

BITS_FROM = 1e6  # rates with no unit are bit/s if any reaches this, and otherwise Mbit/s
MAX_LISTED_KEYS = 20  # in the note about attributes that are not used
# A capacity whose error message has one of these words is refused, even if it could be read as a label.
GRAVE_ERROR_WORDS = ("bytes", "ambiguous", "negative")

_parse_key = lru_cache(parse_heading)  # all the edges of a file have the same few keys


def add_graph(draft: Draft, nodes: Iterable[Attributes], edges: Iterable[Attributes]) -> None:
    """Add nodes, which have an `id`, and edges, which have a `source` and a `target`, to the draft.

    An edge's capacity, delay and loss are read from any of the keys that this file lists for them. The unit
    of a bare number is guessed from all edges together. An edge's `metric` is its cost, which routes follow.
    A node may have a label, coordinates, and a type that makes it a host.
    """
    for node in nodes:
        _add_node(draft, _normalised(node))
    normalised_edges = [_normalised(_with_units_in_values(edge)) for edge in edges]
    _add_edges(draft, normalised_edges)
    _note_unused_keys(draft, normalised_edges)


def is_number(value: Any) -> bool:
    """Tell whether the value is a number, or the text of one, with no unit."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def guess_rate_unit(values: Iterable[Any]) -> str:
    """Return the unit, "bit" or "Mbit", of those of a file's rates that are bare numbers."""
    if _largest_number(values) >= BITS_FROM:
        return "bit"
    return "Mbit"


def _add_node(draft: Draft, node: Attributes) -> None:
    """Declare a node with its label and coordinates, and as a host if its type says so."""
    label = _first_of(node, ("label", "name"))
    x = _first_of(node, ("longitude", "lon", "x"))
    y = _first_of(node, ("latitude", "lat", "y"))
    draft.add_node(node["id"], label, x, y)
    if str(node.get("type")).lower() == "host":
        draft.hosts.append(str(node["id"]))


def _add_edges(draft: Draft, edges: list[Attributes]) -> None:
    """Add the edges. The units of bare numbers are guessed once, from all the edges together."""
    rate_unit = guess_rate_unit(_first_of(edge, CAPACITY_KEYS) for edge in edges)
    largest_loss = _largest_number(_first_of(edge, LOSS_KEYS) for edge in edges)
    losses_in_percent = largest_loss >= 1
    assumptions = Assumptions()
    for attributes in edges:
        source = str(attributes["source"])
        target = str(attributes["target"])
        try:
            edge = Edge(
                source=source,
                target=target,
                capacity=_capacity(attributes, rate_unit, assumptions),
                delay=_delay(attributes, assumptions),
                loss=_loss(attributes, losses_in_percent, assumptions),
                cost=parse_number(attributes.get("metric", 1)) or 1,
            )
        except InputError as error:
            raise InputError(f"the edge from {source} to {target}: {error}") from None
        draft.edges.append(edge)
        assumptions.record("Edge weights not used (routes count hops)", "weight" in attributes)
    draft.count_all(assumptions)


def _note_unused_keys(draft: Draft, edges: list[Attributes]) -> None:
    """Tell the user which attributes of the edges mean nothing here."""
    unused = set()
    for edge in edges:
        unused.update(edge.keys() - KNOWN_KEYS)
    if unused:
        listed = ", ".join(sorted(unused)[:MAX_LISTED_KEYS])
        draft.notes.append(f"Edge attributes not used: {listed}.")


def _capacity(edge: Attributes, rate_unit: str, assumptions: Assumptions) -> float | None:
    """Return an edge's bit/s from the Topology Zoo's raw speed, a stated capacity or a label, if any."""
    raw_speed = edge.get("linkspeedraw", 0)
    if is_number(raw_speed) and float(raw_speed) != 0:
        return parse_rate(f"{raw_speed}bit")

    stated = _first_of(edge, CAPACITY_KEYS)
    if is_number(stated):
        assumptions.record(f"Capacities with no unit, read as {rate_unit}/s")
        if float(stated) == 0:
            return None
        return parse_rate(f"{stated}{rate_unit}")
    if stated:
        try:
            return parse_rate(stated)
        except InputError as error:
            is_grave = any(word in str(error) for word in GRAVE_ERROR_WORDS)
            if is_grave or not speed_in(str(stated)):
                raise

    labels = [edge.get(key) for key in LABEL_KEYS]
    speed = _first_speed_in([stated, *labels])
    assumptions.record("Speeds read from a label", speed is not None)
    return speed


def _first_speed_in(labels: list[Any]) -> float | None:
    """Return the bit/s of the first label that names a speed."""
    for label in labels:
        if not label:
            continue
        speed = speed_in(str(label))
        if speed:
            return speed
    return None


def _delay(edge: Attributes, assumptions: Assumptions) -> float:
    """Return an edge's delay in seconds. A bare number is read as milliseconds."""
    delay = _first_of(edge, DELAY_KEYS) or 0
    is_bare = is_number(delay)
    assumptions.record("Delays with no unit, read as ms", is_bare and float(delay) > 0)
    if is_bare:
        return parse_time(f"{delay}ms")
    return parse_time(delay)


def _loss(edge: Attributes, in_percent: bool, assumptions: Assumptions) -> float:
    """Return an edge's loss, from 0 to 1. `in_percent` says how a bare number is read."""
    loss = _first_of(edge, LOSS_KEYS) or 0
    if not is_number(loss):
        return parse_fraction(loss)
    number = float(loss)
    if in_percent:
        assumptions.record("Losses with no unit, read as percentages", number > 0)
        return parse_fraction(f"{number}%")
    assumptions.record("Losses with no unit, read as parts of 1", number > 0)
    return parse_fraction(f"{number * 100}%")


def _largest_number(values: Iterable[Any]) -> float:
    """Return the largest of the values that are bare numbers, or 0 if none is."""
    numbers = [float(value) for value in values if is_number(value)]
    return max(numbers, default=0)


def _with_units_in_values(edge: Attributes) -> Attributes:
    """Move the unit of a key such as `capacity_gbps` to its value, unless the edge has the plain key too."""
    moved = {}
    for key, value in edge.items():
        heading = _parse_key(key)
        is_quantity = heading.name in CAPACITY_KEYS + DELAY_KEYS + LOSS_KEYS
        if heading.unit and is_quantity and heading.name not in edge:
            is_bare = is_number(value) and float(value) != 0
            moved[heading.name] = f"{value}{heading.unit}" if is_bare else value
        else:
            moved[key] = value
    return moved


def _normalised(attributes: Attributes) -> Attributes:
    """Return the attributes that are not empty, with keys in lower case and no spaces at either end."""
    normalised = {}
    for key, value in attributes.items():
        if isinstance(value, str):
            value = value.strip()
        if value not in (None, ""):
            normalised[key.strip().lower()] = value
    return normalised


def _first_of(attributes: Attributes, keys: tuple[str, ...]) -> Any:
    """Return the value of the first of the keys that is present, or None."""
    for key in keys:
        if key in attributes:
            return attributes[key]
    return None
