"""Counts what arrives, on every receiving host at once. It wakes by the clock, and not by the packet."""

import select

import numpy as np

from fairwire.protocol.briefs import UDP, ReceiverBrief
from fairwire.protocol.counters import Clock, Line, ReceiverCounters
from fairwire.protocol.orders import LastWindow

from . import linux
from .tally import Tally
from .transports import KINDS


def receive(
    brief: ReceiverBrief,
    pids: dict[str, int],
    counters: ReceiverCounters,
    clock: Clock,
    line: Line[LastWindow],
) -> None:
    """`pids` has a process on each host, by node."""
    tally, alarm = Tally(brief, counters, clock), select.poll()
    kinds = {flow.transport.kind for flows in brief.arrivals.values() for flow in flows.values()}
    sinks = {kind: KINDS[kind][1](tally) for kind in {UDP.kind, *kinds}}  # every flow's probe is a datagram
    for node, flows in brief.arrivals.items():
        with linux.network_of(pids[node]):
            for kind, sink in sinks.items():
                sink.listen({number: flow for number, flow in flows.items() if flow.transport.kind == kind})
    for file in (file for sink in sinks.values() for file in sink.alarms):
        alarm.register(file, select.POLLIN)
    while True:
        line.beat()
        for window in line.orders():
            brief.windows[-1] = window.start, window.end
        now = clock()
        for sink in sinks.values():
            sink.read()
        counters.snapshot[:] = np.append(now, counters.total)
        tally.close_windows(now)
        alarm.poll(1e3 * min(sink.pause for sink in sinks.values()))
