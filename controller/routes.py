"""Which switch matches what, as plain data."""

import socket
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

from fairwire.protocol import transfers_wire, wire
from fairwire.protocol.configs import ControllerConfig, Transport
from fairwire.topologies.routing import Graph, RouteRequest
from fairwire.topologies.searching import Route

FIRST_DPID = 1
HOST_PORT = 1
FIRST_LINK_PORT = 2
CONTROLLER_PORT = 0xFFFFFFFD  # OpenFlow's OFPP_CONTROLLER: output to it makes a packet-in


def dpid(node: int) -> int:
    """Return the datapath id of a node's switch."""
    return node + FIRST_DPID


def port(link: int) -> int:
    """Return a directed link's port, on the switch that it leaves. It is the id of the link's meter too."""
    return link + FIRST_LINK_PORT


@dataclass(frozen=True)
class Entry:
    """Sends the IP packets that match out of one port of a switch."""

    match: tuple[tuple[str, int | str], ...]  # OpenFlow's name for each field, and its value
    port: int


Tables = dict[int, set[Entry]]  # the entries of each node's switch


def tables(config: ControllerConfig, routes_by_flow: list[list[Route]], down: frozenset[int]) -> Tables:
    """Return the entries that each switch needs for these routes."""
    builder = _TableBuilder(config.graph)
    flow_port = wire.FIRST_FLOW_PORT
    for flow, routes in zip(config.routes, routes_by_flow, strict=True):
        for route in routes:
            builder.add_subflow(route, flow_port, flow.transport)
            flow_port += 1
    if config.declared:
        for flow in config.routes:
            builder.add_declarations_from(flow.request.source)
    if config.any_traffic:
        builder.add_routes_between_all_hosts(down)
    return builder.tables


class _TableBuilder:
    """Collects the switches' entries, one kind of traffic at a time."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.tables: Tables = defaultdict(set)

    def add_subflow(self, route: Route, flow_port: int, transport: Transport) -> None:
        """Route a subflow's packets by its own port, and the answers to them if it gets any."""
        way_back = self.graph.way_back(route)
        # Every transport needs this route, because every probe is a datagram to the data port.
        self._add_route(route, ip_proto=socket.IPPROTO_UDP, udp_src=flow_port, udp_dst=wire.DATA_PORT)
        if transport.tcp_algorithm:
            self._add_route(route, ip_proto=socket.IPPROTO_TCP, tcp_dst=flow_port)
            self._add_route(way_back, ip_proto=socket.IPPROTO_TCP, tcp_src=flow_port)
        elif transport.carries_transfers:
            self._add_route(
                route, ip_proto=socket.IPPROTO_UDP, udp_src=flow_port, udp_dst=transfers_wire.PART_PORT
            )
            self._add_route(
                way_back, ip_proto=socket.IPPROTO_UDP, udp_src=transfers_wire.PART_PORT, udp_dst=flow_port
            )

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
            self._add_route(route, ipv4_dst=wire.address(target_node))

    def _add_route(self, route: Route, **fields: int | str) -> None:
        """Lead the packets that match these fields along a route, and then to the host at its end."""
        if not route:
            return
        match = tuple(fields.items())
        for link in route:
            node = int(self.graph.tail[link])
            self.tables[node].add(Entry(match, port(link)))
        last_node = int(self.graph.head[route[-1]])
        self.tables[last_node].add(Entry(match, HOST_PORT))
