"""Counts what arrives, on every receiving host at once. Only TCP wakes it by the packet."""

import select
import time

import numpy as np

from fairwire.protocol.configs import UDP, ReceiverConfig
from fairwire.protocol.counters import Clock, HarnessPipe, ReceiverCounters
from fairwire.protocol.updates import LastWindow

from . import linux
from .tally import Tally
from .transports import KINDS


def receive(
    config: ReceiverConfig,
    pids: dict[str, int],
    counters: ReceiverCounters,
    clock: Clock,
    line: HarnessPipe[LastWindow],
) -> None:
    """`pids` has a process on each host, by node."""
    tally, alarm = Tally(config, counters, clock), select.poll()
    kinds = {flow.transport.kind for flows in config.arrivals.values() for flow in flows.values()}
    sinks = {kind: KINDS[kind][1](tally) for kind in {UDP.kind, *kinds}}  # every flow's probe is a datagram
    for node, flows in config.arrivals.items():
        with linux.network_of(pids[node]):
            for kind, sink in sinks.items():
                sink.listen({number: flow for number, flow in flows.items() if flow.transport.kind == kind})
    alarmed = {file: sink for sink in sinks.values() for file in sink.alarms}
    for file in alarmed:
        alarm.register(file, select.POLLIN)
    pause = min(sink.pause for sink in sinks.values())
    while True:
        line.beat()
        for window in line.updates():
            config.windows[-1] = window.start, window.end
        now = clock()
        for sink in sinks.values():
            sink.read()
        counters.snapshot[:] = np.append(now, counters.total)
        tally.close_windows(now)
        due = time.monotonic() + pause
        while (left := due - time.monotonic()) > 0:
            for file, _ in alarm.poll(1e3 * left):
                alarmed[file].on_alarm()
