"""Which switch matches what, as plain data, and the OpenFlow messages that say so."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from fairwire.hosts import wire
from fairwire.topologies.model import Traffic
from fairwire.topologies.timeline import Phase, Timeline

HOST_PORT = 1
METER_PACKETS_PER_SECOND = 4_000_000  # never reached: the meter only counts


def dpid(node: int) -> int:
    return node + 1


def port(link: int) -> int:
    """A directed link's port, on the switch that it leaves. It is the id of its meter too."""
    return link + 2


@dataclass(frozen=True)
class Entry:
    match: tuple[tuple[str, int | str], ...]
    port: int


def tables(timeline: Timeline, phase: Phase, tcp: bool, everything: bool) -> dict[int, set[Entry]]:
    """Each switch's entries. With `everything`, any other IP traffic takes the shortest path."""
    graph, found = timeline.graph, defaultdict(set)

    def lay(route: tuple[int, ...], **match: int | str) -> None:
        for link in route:
            found[int(graph.tail[link])].add(Entry(tuple(match.items()), port(link)))
        if route:
            found[int(graph.head[route[-1]])].add(Entry(tuple(match.items()), HOST_PORT))

    for j, route in enumerate(phase.routes):
        lay(route, ip_proto=17, udp_src=wire.FIRST_FLOW_PORT + j, udp_dst=wire.DATA_PORT)
        if tcp:
            lay(route, ip_proto=6, tcp_src=wire.FIRST_FLOW_PORT + j)
            lay(tuple(link ^ 1 for link in reversed(route)), ip_proto=6, tcp_dst=wire.FIRST_FLOW_PORT + j)
    if everything:
        pairs = [Traffic.from_dict({"from": a, "to": b}) for a, b in permutations(graph.nodes, 2)]
        for pair, route in zip(pairs, graph.routes(pairs, phase.down), strict=True):
            lay(route, ipv4_dst=wire.address(graph.number[pair.ends[1]]))
    return found


def reset(api: Any, switch: Any, links: list[int]) -> list[Any]:
    """Empty tables, in which a miss drops, and a new meter for each link."""
    ofp, parser = api.ofp, api.parser
    band = parser.OFPMeterBandDrop(rate=METER_PACKETS_PER_SECOND)
    return [
        parser.OFPFlowMod(switch, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY),
        parser.OFPMeterMod(switch, ofp.OFPMC_DELETE, 0, ofp.OFPM_ALL),
        *(
            parser.OFPMeterMod(switch, ofp.OFPMC_ADD, ofp.OFPMF_PKTPS | ofp.OFPMF_STATS, port(i), [band])
            for i in links
        ),
    ]


def changes(api: Any, switch: Any, old: set[Entry], new: set[Entry]) -> list[Any]:
    ofp, parser = api.ofp, api.parser

    def modify(entry: Entry, **fields: Any) -> Any:
        match = parser.OFPMatch(eth_type=0x0800, **dict(entry.match))
        return parser.OFPFlowMod(switch, priority=len(entry.match), match=match, **fields)

    def instructions(out: int) -> list[Any]:
        output = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(out)])
        return [output] if out == HOST_PORT else [parser.OFPInstructionMeter(out), output]

    remove = {"command": ofp.OFPFC_DELETE_STRICT, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    return [
        *(modify(entry, **remove) for entry in old - new),
        *(modify(entry, instructions=instructions(entry.port)) for entry in new - old),
    ]
