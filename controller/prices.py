"""The link half of the rule, and the messages that tell each host the prices on its own paths."""

import heapq
import random
from collections import defaultdict

import numpy as np

from fairwire.fairness.halves import LinkHalf
from fairwire.fairness.paths import Array
from fairwire.hosts import wire
from fairwire.hosts.job import Job
from fairwire.topologies.timeline import Phase


class Pricer:
    def __init__(self, job: Job) -> None:
        self.job, self.round = job, 0
        self.half = LinkHalf(job.rule(), job.timeline.graph.capacity / job.unit)
        self.price = np.zeros(len(job.timeline.graph.ends))
        self._draw = random.Random(job.seed)
        self._waiting: list[tuple[float, int, bytes]] = []

    def enter(self, phase: Phase) -> None:
        """Lay out the messages. Each holds whole paths, so that losing one spoils no other."""
        timeline = self.job.timeline
        self.phase = phase
        self.half.links.capacity = capacity = phase.capacity / self.job.unit
        parts: dict[int, list[list[tuple[int, int, float, float]]]] = defaultdict(lambda: [[]])
        for j, flow in enumerate(timeline.flows):
            hops = [(j, i, capacity[i], 0.0) for i in phase.routes[j]] or [(j, wire.NO_PATH, 0.0, 0.0)]
            own = parts[timeline.graph.number[flow.ends[0]]]
            if len(own[-1]) + len(hops) > wire.MAX_HOPS:
                own.append([])
            own[-1] += hops
        self._messages = [(node, np.array(hops, wire.HOP)) for node, own in parts.items() for hops in own]

    def step(self, offered: Array, now: float) -> None:
        """One round, from the user's bit/s offered to each link."""
        self.round += 1
        self.price = self.half.step(offered / self.job.unit)
        padded = np.append(self.price, 0.0)
        for node, hops in self._messages:
            if self._draw.random() >= self.phase.price_loss:
                hops["price"] = padded.take(hops["link"], mode="clip")
                frame = wire.price_frame(node, self.round, hops)
                heapq.heappush(self._waiting, (now + self.phase.price_delay, node, frame))

    @property
    def next_due(self) -> float:
        return self._waiting[0][0] if self._waiting else np.inf

    def due(self, now: float) -> list[tuple[int, bytes]]:
        """The frames to send by now, each with its node."""
        frames = []
        while self.next_due <= now:
            frames.append(heapq.heappop(self._waiting)[1:])
        return frames
