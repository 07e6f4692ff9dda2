"""Which switch matches what, as plain data."""

import socket
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

from fairwire.protocol import wire
from fairwire.protocol.configs import PROGRAM, ControllerConfig, Transport
from fairwire.topologies.routing import Graph, RouteRequest
from fairwire.topologies.searching import Route

FIRST_DPID = 1
HOST_PORT = 1
FIRST_LINK_PORT = 2
PROGRAM_PRIORITY = 10  # more than the fields of any entry
CONTROLLER_PORT = 0xFFFFFFFD  # OpenFlow's OFPP_CONTROLLER: output to it makes a packet-in


def dpid(node: int) -> int:
    """Return the datapath id of a node's switch."""
    return node + FIRST_DPID


def port(link: int) -> int:
    """Return a directed link's port, on the switch that it leaves. It is the id of the link's meter too."""
    return link + FIRST_LINK_PORT


def own_delay_ports(graph: Graph, flow: int) -> tuple[int, int]:
    """Return the two ports of a flow's own delay. Its data leaves its first switch by the first of them."""
    near_port = port(len(graph.links)) + 2 * flow
    return near_port, near_port + 1


@dataclass(frozen=True)
class Entry:
    """Sends the IP packets that match out of one port of a switch."""

    match: tuple[tuple[str, int | str], ...]  # OpenFlow's name for each field, and its value
    port: int
    metered: bool = False  # the port leads to a link, whose meter counts the packets

    @property
    def priority(self) -> int:
        """Rank an entry by how many fields it matches. A program's comes first, since it may use any port."""
        fields = dict(self.match)
        is_a_programs = "ipv4_src" in fields
        return len(fields) + PROGRAM_PRIORITY * is_a_programs


Fields = dict[str, int | str]  # the values that packets must have, by OpenFlow's names for the fields
Tables = dict[int, set[Entry]]  # the entries of each node's switch


def tables(config: ControllerConfig, routes_by_flow: list[list[Route]], down: frozenset[int]) -> Tables:
    """Return the entries that each switch needs for these routes."""
    builder = _TableBuilder(config.graph)
    flow_port = wire.FIRST_FLOW_PORT
    for number, (flow, routes) in enumerate(zip(config.routes, routes_by_flow, strict=True)):
        delay_ports = own_delay_ports(config.graph, number) if flow.has_own_delay else None
        for route in routes:
            builder.add_subflow(route, _matches(flow_port, flow.transport), delay_ports)
            flow_port += 1
    if config.declared:
        for flow in config.routes:
            builder.add_declarations_from(flow.request.source)
    if config.any_traffic:
        builder.add_routes_between_all_hosts(down)
    return builder.tables


class _Matches(NamedTuple):
    """What the packets of one subflow look like."""

    forward: list[Fields]
    back: list[Fields]  # of the answers


def _matches(flow_port: int, transport: Transport) -> _Matches:
    """Return how to tell a subflow's packets from all others, by its own port or its programs' addresses."""
    udp = {"ip_proto": socket.IPPROTO_UDP}
    tcp = {"ip_proto": socket.IPPROTO_TCP}
    # Every transport needs this match, because every probe is a datagram to the data port.
    matches = _Matches(forward=[{**udp, "udp_src": flow_port, "udp_dst": wire.DATA_PORT}], back=[])
    if transport == PROGRAM:
        sender, receiver = wire.program_addresses(flow_port - wire.FIRST_FLOW_PORT)
        matches.forward.append({"ipv4_src": sender, "ipv4_dst": receiver})
        matches.back.append({"ipv4_src": receiver, "ipv4_dst": sender})
    elif transport.tcp_algorithm:
        matches.forward.append({**tcp, "tcp_dst": flow_port})
        matches.back.append({**tcp, "tcp_src": flow_port})
    elif transport.two_way_port:
        matches.forward.append({**udp, "udp_src": flow_port, "udp_dst": transport.two_way_port})
        matches.back.append({**udp, "udp_src": transport.two_way_port, "udp_dst": flow_port})
    return matches


class _TableBuilder:
    """Collects the switches' entries, one kind of traffic at a time."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.tables: Tables = defaultdict(set)

    def add_subflow(self, route: Route, matches: _Matches, delay_ports: tuple[int, int] | None) -> None:
        """Route a subflow's packets and the answers to them, through its own delay if it has those ports."""
        if not route:
            return
        way_back = self.graph.way_back(route)
        for fields in matches.forward:
            self._add_route(route, fields)
        for fields in matches.back:
            self._add_route(way_back, fields)
        if delay_ports:
            self._add_own_delay(route, matches, delay_ports)

    def _add_own_delay(self, route: Route, matches: _Matches, delay_ports: tuple[int, int]) -> None:
        """Have a route's first switch send its packets round through these ports, in both directions."""
        table = self.tables[int(self.graph.tail[route[0]])]
        near_port, far_port = delay_ports
        first_port = port(route[0])  # by which the answers come in
        for fields in matches.forward:
            table.add(Entry((*fields.items(), ("in_port", HOST_PORT)), near_port))
        for fields in matches.back:
            table.add(Entry((*fields.items(), ("in_port", first_port)), far_port))

    def add_declarations_from(self, source: str) -> None:
        """Have a sending host's switch pass its declarations to the controller."""
        match = (
            ("ip_proto", socket.IPPROTO_UDP),
            ("udp_dst", wire.DECLARATION_PORT),
        )
        node = self.graph.number[source]
        self.tables[node].add(Entry(match, CONTROLLER_PORT))

    def add_routes_between_all_hosts(self, down: frozenset[int]) -> None:
        """Route whatever is not a flow, such as a ping, by its destination address."""
        pairs = permutations(self.graph.nodes, 2)
        requests = [RouteRequest(source, target) for source, target in pairs]
        routes = self.graph.routes(requests, down)
        for request, route in zip(requests, routes, strict=True):
            target_node = self.graph.number[request.target]
            self._add_route(route, {"ipv4_dst": wire.address(target_node)})

    def _add_route(self, route: Route, fields: Fields) -> None:
        """Lead the packets that match these fields along a route, and then to the host at its end."""
        if not route:
            return
        match = tuple(fields.items())
        for link in route:
            node = int(self.graph.tail[link])
            self.tables[node].add(Entry(match, port(link), metered=True))
        last_node = int(self.graph.head[route[-1]])
        self.tables[last_node].add(Entry(match, HOST_PORT))
