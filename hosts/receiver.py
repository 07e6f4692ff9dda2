"""Counts what arrives, on every receiving host at once. It wakes by the clock, and not by the packet."""

import time

from fairwire.protocol.briefs import UDP, ReceiverBrief
from fairwire.protocol.counters import Clock, Line, ReceiverCounters

from . import linux
from .transports import SINKS


def receive(
    brief: ReceiverBrief, pids: dict[str, int], counters: ReceiverCounters, clock: Clock, line: Line[None]
) -> None:
    """`pids` has a process on each host, by node."""
    kinds = {transport.kind for flows in brief.arrivals.values() for transport in flows.values()}
    # Every flow's probe is a datagram.
    sinks = {kind: SINKS[kind](brief.edges, counters, clock) for kind in {UDP.kind, *kinds}}
    for node, flows in brief.arrivals.items():
        with linux.network_of(pids[node]):
            for kind, sink in sinks.items():
                sink.listen([flow for flow, transport in flows.items() if transport.kind == kind])
    while True:
        line.beat()
        for sink in sinks.values():
            sink.read()
        time.sleep(min(sink.pause for sink in sinks.values()))
