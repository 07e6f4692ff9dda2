"""A network as someone else's file gives it, and the tidying that makes it a scenario's links."""

import math
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from fairwire.fairness.errors import InputError

from ..text import MAX_LINKS, MAX_NODES, check_count, clean_name
from ..units import format_rate, format_time, parse_rate

DEFAULT_CAPACITY = 1e9
EARTH_RADIUS_KM = 6371
KM_PER_SECOND = 200_000  # light in fibre


@dataclass
class Edge:
    source: str
    target: str
    capacity: float | None = None  # bit/s
    reverse_capacity: float | None = None
    delay: float = 0.0
    loss: float = 0.0
    queue: str | None = None
    cost: float = 1.0


@dataclass
class Draft:
    """Readers fill the first group of fields, with nodes by the file's ids. `tidy` fills the second."""

    name: str
    labels: dict[str, str] = field(default_factory=dict)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    geographic: bool = True  # places are (longitude, latitude)
    edges: list[Edge] = field(default_factory=list)
    directed: bool = False
    demands: list[tuple[str, str, float]] = field(default_factory=list)
    hosts: list[str] = field(default_factory=list)  # where flows may end; anywhere if empty
    unshaped: set[tuple[str, str]] = field(default_factory=set)  # directions whose capacity only stands in
    notes: list[str] = field(default_factory=list)

    names: dict[str, str] = field(default_factory=dict)
    links: list[dict[str, Any]] = field(default_factory=list)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    def add_node(self, node: object, label: object = None, x: Any = None, y: Any = None) -> None:
        self.labels[str(node)] = clean_name("" if label is None else label)[:180] or clean_name(node)
        try:
            if math.isfinite(float(x) + float(y)):
                self.places[str(node)] = float(x), float(y)
        except (TypeError, ValueError):
            pass

    def count(self, what: str, number: int) -> None:
        if number:
            self.notes.append(f"{what}: {number}.")

    def count_all(self, assumed: Counter[str]) -> None:
        for what, number in assumed.items():
            self.count(what, number)

    def notice_both_ways(self) -> None:
        """For formats that do not say whether they list links or directions."""
        pairs = {(edge.source, edge.target) for edge in self.edges if edge.source != edge.target}
        if (
            pairs
            and all((b, a) in pairs for a, b in pairs)
            and not any(e.reverse_capacity for e in self.edges)
        ):
            self.directed = True
            self.notes.append("Every link is listed both ways, so each entry is read as one direction.")

    def leave_unshaped(self) -> None:
        """Directions without a speed have no limit. `widen_unshaped` gives them one that no flow meets."""
        for edge in self.edges:
            ways = {
                (edge.source, edge.target): edge.capacity,
                (edge.target, edge.source): edge.reverse_capacity,
            }
            self.unshaped |= {way for way, capacity in ways.items() if not capacity and way[0] != way[1]}
            edge.capacity = edge.capacity or DEFAULT_CAPACITY

    def tidy(self, capacity: str | None, geographic_delay: bool) -> None:
        check_count(len(self.labels), MAX_NODES, "nodes")
        check_count(len(self.edges), MAX_LINKS * (1 + self.directed), "links")
        edges = [edge for edge in self.edges if edge.source != edge.target]
        self.count("Self-loops dropped", len(self.edges) - len(edges))
        if not edges:
            raise InputError("there are no links")
        linked = {node for edge in edges for node in (edge.source, edge.target)}
        for node in sorted(linked - self.labels.keys()):
            raise InputError(f"a link names the node {node!r}, which is not declared")
        self.count("Isolated nodes dropped", len(self.labels) - len(linked))
        self._name([node for node in self.labels if node in linked])
        self._fill(edges, capacity)
        if geographic_delay:
            self._measure(edges)
        self._merge(edges)
        self.positions = {name: self.places[node] for node, name in self.names.items() if node in self.places}

    def _name(self, nodes: list[str]) -> None:
        taken, seen = set(self.labels.values()), Counter[str]()
        for node in nodes:
            name = label = self.labels[node]
            seen[label] += 1
            while seen[label] > 1 and (name := f"{label} {seen[label]}") in taken:
                seen[label] += 1
            taken.add(name)
            self.names[node] = name
        self.count("Repeated labels given a number", len(nodes) - len(seen))

    def _fill(self, edges: list[Edge], given: str | None) -> None:
        known = [edge.capacity for edge in edges if edge.capacity]
        default = parse_rate(given) if given else statistics.median_low(known or [DEFAULT_CAPACITY])
        if len(known) < len(edges):
            why = (
                "from --capacity"
                if given
                else f"the {'median of the others' if known else 'default'}; see --capacity"
            )
            self.count(f"Links with no speed, given {format_rate(default)} ({why})", len(edges) - len(known))
        for edge in edges:
            edge.capacity = edge.capacity or default

    def _measure(self, edges: list[Edge]) -> None:
        on_earth = {
            n: p for n, p in self.places.items() if self.geographic and abs(p[0]) <= 180 and abs(p[1]) <= 90
        }
        if len(set(on_earth.values())) < 2 and any(edge.delay for edge in edges):
            self.notes.append("The nodes have no coordinates that differ, so links keep the file's delays.")
            return
        if len(set(on_earth.values())) < 2 or len(on_earth) < len(self.places):
            raise InputError("--geographic-delay needs longitudes and latitudes, and this network has none")
        placed = [edge for edge in edges if edge.source in on_earth and edge.target in on_earth]
        for edge in placed:
            x1, y1, x2, y2 = map(math.radians, (*on_earth[edge.source], *on_earth[edge.target]))
            half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
            edge.delay = round(2 * EARTH_RADIUS_KM * math.asin(min(1, half**0.5)) / KM_PER_SECOND, 5)
        self.notes.append(f"Delay is the great-circle distance at {KM_PER_SECOND:,} km/s.")
        self.count(
            "Links with an end that has no coordinates, left with their own delay", len(edges) - len(placed)
        )

    def _merge(self, edges: list[Edge]) -> None:
        """One link for each pair of nodes, with the capacities of each direction's cheapest summed."""
        arcs: dict[tuple[str, str], list[tuple[float, Edge]]] = defaultdict(list)
        for edge in edges:
            assert edge.capacity
            arcs[edge.source, edge.target].append((edge.capacity, edge))
            if not self.directed:
                arcs[edge.target, edge.source].append((edge.reverse_capacity or edge.capacity, edge))
        cheapest = {way: min(edge.cost for _, edge in arc) for way, arc in arcs.items()}
        backups = {id(edge) for way, arc in arcs.items() for _, edge in arc if edge.cost > cheapest[way]}
        self.count(
            "Parallel links dropped for costing more than another, so that no route takes them", len(backups)
        )
        arcs = {way: [pair for pair in arc if id(pair[1]) not in backups] for way, arc in arcs.items()}
        done, parallel, one_way, uneven = set(), 0, 0, 0
        for (a, b), ahead in arcs.items():
            if (b, a) in done:
                continue
            done.add((a, b))
            back = arcs.get((b, a), ahead)
            parallel, one_way = parallel + max(len(ahead), len(back)) - 1, one_way + (back is ahead)
            first = min((edge for _, edge in ahead), key=lambda edge: edge.delay)
            uneven += len({(edge.delay, edge.loss) for _, edge in ahead + back}) > 1
            capacity, reverse = (format_rate(sum(c for c, _ in arc)) for arc in (ahead, back))
            cost, reverse_cost = (min(edge.cost for _, edge in arc) for arc in (ahead, back))
            link = {"from": self.names[a], "to": self.names[b], "capacity": capacity, "cost": cost}
            link |= {"delay": format_time(first.delay), "loss": f"{first.loss * 100:.12g}%"}
            link["queue"] = first.queue
            link["reverse_capacity"] = reverse if reverse != capacity else None
            link["reverse_cost"] = reverse_cost if reverse_cost != cost else None
            self.links.append(link)
        self.count("Parallel links summed into another", parallel)
        self.count(
            "Links whose parts or directions differ in delay or loss, given the first's least delay", uneven
        )
        self.count("One-way links made full duplex", one_way)
