"""A network as someone else's file gives it, and the tidying that makes it a scenario's links."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairwire.fairness.errors import InputError

from ..text import MAX_LINKS, MAX_NODES, check_count, clean_name
from ..units import format_rate, parse_rate
from .edges import Direction, Edge, arcs_by_direction, differ_in_delay_or_loss, drop_backups, merged_link
from .geography import KM_PER_SECOND, Place, fibre_delay

DEFAULT_CAPACITY = 1e9  # bit/s, for a network in which no link has a speed
MAX_NAME_LENGTH = 200  # characters in the name of a network
MAX_LABEL_LENGTH = 180  # characters in the label of a node


class Demand(NamedTuple):
    """The traffic that a file asks for between two nodes, by the file's ids."""

    source: str
    target: str
    rate: float  # bit/s


class Assumptions:
    """A tally of how many entries of a file needed each assumption."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}

    def record(self, assumption: str, applies: bool = True) -> None:
        """Count one entry if the assumption applies. The first mention sets its place among the notes."""
        self.counts.setdefault(assumption, 0)
        if applies:
            self.counts[assumption] += 1


@dataclass
class Draft:
    """A network on its way from a file to a scenario."""

    # A reader fills these fields, and refers to nodes by the file's ids.
    name: str
    labels: dict[str, str] = field(default_factory=dict)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    geographic: bool = True  # places are (longitude, latitude)
    edges: list[Edge] = field(default_factory=list)
    directed: bool = False  # each edge is one direction of a link
    demands: list[Demand] = field(default_factory=list)
    hosts: list[str] = field(default_factory=list)  # where flows may end; anywhere if empty
    hosts_forward: bool = False  # routes may pass through hosts as through any other node
    unshaped: set[Direction] = field(default_factory=set)  # directions whose capacity only stands in
    notes: list[str] = field(default_factory=list)

    # `tidy` fills these. `names` gives each id its name in the scenario, which the other two use.
    names: dict[str, str] = field(default_factory=dict)
    links: list[dict[str, Any]] = field(default_factory=list)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    def add_node(self, node: object, label: object = None, x: Any = None, y: Any = None) -> None:
        """Declare a node. Its id serves for a missing label; coordinates that are no numbers are ignored."""
        node_id = str(node)
        cleaned_label = "" if label is None else clean_name(label)
        self.labels[node_id] = cleaned_label[:MAX_LABEL_LENGTH] or clean_name(node)
        try:
            x = float(x)
            y = float(y)
        except (TypeError, ValueError):
            return
        if math.isfinite(x + y):
            self.places[node_id] = (x, y)

    def count(self, what: str, number: int) -> None:
        """Add a note such as "Self-loops dropped: 2.", unless the number is 0."""
        if number:
            self.notes.append(f"{what}: {number}.")

    def count_all(self, assumptions: Assumptions) -> None:
        """Add a note for each assumption that some entry needed."""
        for assumption, number in assumptions.counts.items():
            self.count(assumption, number)

    def notice_both_ways(self) -> None:
        """Take the edges as directed if any is listed both ways, for formats that do not say."""
        directions = {(edge.source, edge.target) for edge in self._edges_without_loops()}
        reversed_directions = {(target, source) for source, target in directions}
        if directions.isdisjoint(reversed_directions):
            return
        if any(edge.reverse_capacity for edge in self.edges):
            return
        self.directed = True
        which = "Every link is" if directions == reversed_directions else "Some links are"
        self.notes.append(f"{which} listed both ways, so each entry is read as one direction.")

    def leave_unshaped(self) -> None:
        """Mark directions without a speed as unlimited. `widen_unshaped` gives them one no flow meets."""
        for edge in self._edges_without_loops():
            if not edge.capacity:
                self.unshaped.add((edge.source, edge.target))
            if not edge.reverse_capacity:
                self.unshaped.add((edge.target, edge.source))
        self._fill_capacities(self.edges, DEFAULT_CAPACITY)

    def tidy(self, capacity: str | None, geographic_delay: bool) -> None:
        """Check what the reader found, and make the scenario's names, links and positions from it.

        `capacity` is for the links that have none. `geographic_delay` takes delays from the nodes' places.
        """
        check_count(len(self.labels), MAX_NODES, "nodes")
        max_edges = 2 * MAX_LINKS if self.directed else MAX_LINKS
        check_count(len(self.edges), max_edges, "links")

        edges = self._edges_without_loops()
        self.count("Self-loops dropped", len(self.edges) - len(edges))
        if not edges:
            raise InputError("there are no links")

        self._name_nodes(self._linked_nodes(edges))
        self._assume_missing_capacities(edges, capacity)
        if geographic_delay:
            self._set_geographic_delays(edges)
        if not self.hosts_forward:
            self._steer_routes_around_hosts(edges)
        self._merge_into_links(edges)
        for node, name in self.names.items():
            if node in self.places:
                self.positions[name] = self.places[node]

    def _edges_without_loops(self) -> list[Edge]:
        return [edge for edge in self.edges if edge.source != edge.target]

    def _linked_nodes(self, edges: list[Edge]) -> list[str]:
        """Return the nodes that have an edge, in the order in which they were declared."""
        linked = set()
        for edge in edges:
            linked.add(edge.source)
            linked.add(edge.target)
        undeclared = linked - self.labels.keys()
        if undeclared:
            raise InputError(f"a link names the node {min(undeclared)!r}, which is not declared")
        self.count("Isolated nodes dropped", len(self.labels) - len(linked))
        return [node for node in self.labels if node in linked]

    def _name_nodes(self, nodes: list[str]) -> None:
        """Name each node by its label. A label that repeats gets a number, as in "Paris 2"."""
        taken = set(self.labels.values())
        last_number = Counter[str]()
        for node in nodes:
            label = self.labels[node]
            last_number[label] += 1
            name = label
            if last_number[label] > 1:
                while f"{label} {last_number[label]}" in taken:
                    last_number[label] += 1
                name = f"{label} {last_number[label]}"
            taken.add(name)
            self.names[node] = name
        self.count("Repeated labels given a number", len(nodes) - len(last_number))

    def _assume_missing_capacities(self, edges: list[Edge], given: str | None) -> None:
        """Give the edges that have no capacity the user's, or else the median of the others."""
        known = [edge.capacity for edge in edges if edge.capacity]
        if given:
            capacity = parse_rate(given)
            reason = "from --capacity"
        elif known:
            capacity = statistics.median_low(known)
            reason = "the median of the others; see --capacity"
        else:
            capacity = DEFAULT_CAPACITY
            reason = "the default; see --capacity"
        missing = len(edges) - len(known)
        self.count(f"Links with no speed, given {format_rate(capacity)} ({reason})", missing)
        self._fill_capacities(edges, capacity)

    @staticmethod
    def _fill_capacities(edges: list[Edge], capacity: float) -> None:
        """Give `capacity` to each edge that has none."""
        for edge in edges:
            if not edge.capacity:
                edge.capacity = capacity

    def _places_on_earth(self) -> dict[str, Place]:
        """Return, by node, the places that can be longitudes and latitudes."""
        if not self.geographic:
            return {}
        on_earth = {}
        for node, (longitude, latitude) in self.places.items():
            place = Place(longitude, latitude)
            if place.is_in_range():
                on_earth[node] = place
        return on_earth

    def _set_geographic_delays(self, edges: list[Edge]) -> None:
        """Give each edge whose two ends have coordinates the delay of a fibre between them."""
        on_earth = self._places_on_earth()
        places_differ = len(set(on_earth.values())) > 1
        if not places_differ and any(edge.delay for edge in edges):
            self.notes.append("The nodes have no coordinates that differ, so links keep the file's delays.")
            return
        if not places_differ or len(on_earth) < len(self.places):
            raise InputError("--geographic-delay needs longitudes and latitudes, and this network has none")

        unplaced = 0
        for edge in edges:
            if edge.source in on_earth and edge.target in on_earth:
                edge.delay = fibre_delay(on_earth[edge.source], on_earth[edge.target])
            else:
                unplaced += 1
        self.notes.append(f"Delay is the great-circle distance at {KM_PER_SECOND:,} km/s.")
        self.count("Links with an end that has no coordinates, left with their own delay", unplaced)

    def _steer_routes_around_hosts(self, edges: list[Edge]) -> None:
        """Make the links of each host that has several neighbours cost more than any path without them.

        All of a host's links rise alike, so the routes that begin or end at it stay as they were.
        """
        neighbours: dict[str, set[str]] = {host: set() for host in self.hosts}
        for edge in edges:
            for node, neighbour in (edge.source, edge.target), (edge.target, edge.source):
                if node in neighbours:
                    neighbours[node].add(neighbour)
        multihomed = {host for host, others in neighbours.items() if len(others) > 1}

        extra_cost = sum(edge.cost for edge in edges)
        for edge in edges:
            edge.cost += extra_cost * len(multihomed & {edge.source, edge.target})
        self.count(
            "Hosts with several links, whose costs are raised so that routes go around them",
            len(multihomed),
        )

    def _merge_into_links(self, edges: list[Edge]) -> None:
        """Make one full-duplex link for each pair of nodes, from the edges of lowest cost between them."""
        arcs = arcs_by_direction(edges, self.directed)
        backups = drop_backups(arcs)
        self.count(
            "Parallel links dropped for costing more than another, so that no route takes them", backups
        )

        merged: set[Direction] = set()
        summed = 0
        uneven = 0
        one_way = 0
        for (source, target), forward in arcs.items():
            if (target, source) in merged:
                continue
            merged.add((source, target))
            backward = arcs.get((target, source))
            if backward is None:
                backward = forward
                one_way += 1
            summed += max(len(forward), len(backward)) - 1
            if differ_in_delay_or_loss(forward + backward):
                uneven += 1
            link = merged_link(self.names[source], self.names[target], forward, backward)
            self.links.append(link)

        self.count("Parallel links summed into another", summed)
        self.count(
            "Links whose parts or directions differ in delay or loss, given the first's least delay", uneven
        )
        self.count("One-way links made full duplex", one_way)
