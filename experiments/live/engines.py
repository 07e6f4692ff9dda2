"""Where a live run happens. Each engine takes the user's states, and gives samples as the clock goes."""

import contextlib
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from fairwire.emulation.testbed import Testbed
from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Sample
from fairwire.topologies.controls import State

from ..backends.simulation import Simulation
from .session import Endless

COUNTED_SECONDS = 0.4  # a rate on packets is the bytes counted in this long


class Engine(Protocol):
    def steer(self, state: State) -> None: ...

    def sample(self) -> tuple[Sample, Array]:
        """Wait for the next, and give it with each subflow's achieved bit/s."""


@contextlib.contextmanager
def start(run: Endless) -> Iterator[Engine]:
    if not run.plan.emulated:
        yield Simulated(run)
        return
    boot, session = run.on_packets(shell=False)
    with Testbed(boot) as testbed:
        testbed.steer(session)
        yield OnPackets(testbed)


class OnPackets:
    def __init__(self, testbed: Testbed) -> None:
        self.testbed, self.recent = testbed, deque[Sample]()

    def steer(self, state: State) -> None:
        self.testbed.steer(state)

    def sample(self) -> tuple[Sample, Array]:
        sample, recent = self.testbed.sample(), self.recent
        if recent and sample.time < recent[-1].time:  # other senders have begun, with new counters
            recent.clear()
        recent.append(sample)
        while recent[0].time < sample.time - COUNTED_SECONDS:
            recent.popleft()
        counted = sample.received_at > recent[0].received_at
        # One round's load is mostly the noise of whole packets.
        steady = replace(sample, load=np.mean([one.load for one in recent], axis=0))
        return steady, sample.rates_since(recent[0]) if counted else np.zeros(len(sample.chosen))


class Simulated:
    """One round in each round's time, or as many as this machine can do."""

    def __init__(self, run: Endless) -> None:
        self.run, self.state, self.simulation = run, run.state, Simulation(run.first)
        self.now, self.due = 0.0, time.monotonic()
        self.simulation.enter(run.state.phase)

    def steer(self, state: State) -> None:
        if (state.rule, state.alpha) != (self.state.rule, self.state.alpha):
            self.simulation.take_rules(self.run.job(state.rule, state.alpha), self.now)
        self.simulation.enter(state.phase)
        self.state = state

    def sample(self) -> tuple[Sample, Array]:
        step = self.run.first.round_seconds
        time.sleep(max(self.due - time.monotonic(), 0))
        sample = self.simulation.round(self.now, self.now + step)
        self.now, self.due = self.now + step, max(self.due + step, time.monotonic())
        return sample, sample.chosen / np.maximum(self.state.phase.paths.max(sample.load), 1)
