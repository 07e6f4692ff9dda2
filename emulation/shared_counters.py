"""A run's counters, in memory that the supervisor shares with its children. Each role gets only its own."""

import math
import mmap

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.counters import (
    PERCENTILES,
    AgentCounters,
    Arrived,
    ControllerCounters,
    ReceiverCounters,
)

from .clock import RunClock
from .messages import RunConfig


def shared(*shape: int, fill: float = 0.0) -> Array:
    """An array that forked children write in place."""
    array = np.frombuffer(mmap.mmap(-1, 8 * (size := math.prod(shape)) or 1), float, size).reshape(shape)
    array[:] = fill
    return array


class SharedCounters:
    def __init__(self, script: RunConfig, stall_seconds: float = math.inf) -> None:
        flows, links = len(script.receiver.owner), len(script.controller.graph.ends)
        bins = len(script.receiver.edges)
        self.clock = RunClock(stall_seconds)
        self._numbers = {
            node: [flow.number for flow in config.flows] for node, config in script.agents.items()
        }
        self.agents = {node: _agent_counters(len(numbers)) for node, numbers in self._numbers.items()}
        self.controller = ControllerCounters(
            switches_ready=shared(1),
            rounds=shared(1),
            timeouts=shared(1),
            peak_load=shared(len(script.phases), fill=np.nan),
            down=shared(links),
            load=shared(links),
            price=shared(links, fill=np.nan),
            log_shadow_price=shared(links, fill=np.nan),
        )
        self.receiver = ReceiverCounters(
            binned=Arrived(
                bytes=shared(bins, flows),
                packets=shared(bins, flows),
                highest=shared(bins, flows),
                delay=shared(bins, flows),
                stream=shared(bins, flows),
            ),
            total=shared(flows),
            snapshot=shared(1 + flows),
            probed=shared(flows),
            delays=shared(len(script.receiver.windows), len(PERCENTILES), len(script.controller.routes)),
            windows_done=shared(1),
            finished=shared(len(script.receiver.sizes), fill=np.nan),
            drops=shared(1),
        )
        self._order = np.argsort(np.concatenate(list(self._numbers.values())))

    def by_flow(self, name: str) -> Array:
        """One of the agents' counters, for all flows."""
        return np.concatenate([getattr(counters, name) for counters in self.agents.values()])[self._order]

    def pass_on_probes(self) -> None:
        """Tell each agent which of its probes have arrived, so that it can stop sending them."""
        for node, numbers in self._numbers.items():
            self.agents[node].reached[:] = self.receiver.probed[numbers]


def _agent_counters(flows: int) -> AgentCounters:
    return AgentCounters(
        time=shared(flows),
        chosen=shared(flows),
        owed=shared(flows),
        sent=shared(flows),
        sequence=shared(flows),
        rtt=shared(flows, fill=np.nan),
        window=shared(flows, fill=np.nan),
        retransmits=shared(flows),
        reached=shared(flows),
    )
