"""Which switch matches what, as plain data."""

import socket
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

from fairwire.protocol import wire
from fairwire.protocol.configs import ControllerConfig
from fairwire.topologies.routing import RouteRequest
from fairwire.topologies.searching import Route

HOST_PORT = 1
CONTROLLER_PORT = 0xFFFFFFFD  # OpenFlow's name for a packet-in


def dpid(node: int) -> int:
    return node + 1


def port(link: int) -> int:
    """A directed link's port, on the switch that it leaves. It is the id of its meter too."""
    return link + 2


@dataclass(frozen=True)
class Entry:
    match: tuple[tuple[str, int | str], ...]
    port: int


def tables(
    config: ControllerConfig, routes_by_flow: list[list[Route]], down: frozenset[int]
) -> dict[int, set[Entry]]:
    """Each switch's entries, by node."""
    graph, found = config.graph, defaultdict(set)

    def lay(route: Route, **match: int | str) -> None:
        for link in route:
            found[int(graph.tail[link])].add(Entry(tuple(match.items()), port(link)))
        if route:
            found[int(graph.head[route[-1]])].add(Entry(tuple(match.items()), HOST_PORT))

    subflows = (
        (flow.transport, route)
        for flow, routes in zip(config.routes, routes_by_flow, strict=True)
        for route in routes
    )
    for own_port, (transport, route) in enumerate(subflows, wire.FIRST_FLOW_PORT):
        back = graph.way_back(route)
        lay(route, ip_proto=socket.IPPROTO_UDP, udp_src=own_port, udp_dst=wire.DATA_PORT)
        if transport.congestion:
            lay(route, ip_proto=socket.IPPROTO_TCP, tcp_dst=own_port)
            lay(back, ip_proto=socket.IPPROTO_TCP, tcp_src=own_port)
        elif transport.finite:
            lay(route, ip_proto=socket.IPPROTO_UDP, udp_src=own_port, udp_dst=wire.PART_PORT)
            lay(back, ip_proto=socket.IPPROTO_UDP, udp_src=wire.PART_PORT, udp_dst=own_port)
    if config.declared:
        match = ("ip_proto", socket.IPPROTO_UDP), ("udp_dst", wire.DECLARATION_PORT)
        for flow in config.routes:
            found[graph.number[flow.request.source]].add(Entry(match, CONTROLLER_PORT))
    if config.any_traffic:
        pairs = [RouteRequest(a, b) for a, b in permutations(graph.nodes, 2)]
        for pair, route in zip(pairs, graph.routes(pairs, down), strict=True):
            lay(route, ipv4_dst=wire.address(graph.number[pair.target]))
    return found
