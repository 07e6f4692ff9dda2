"""The simulator's links: each queues what it cannot send, and drops what it cannot queue."""

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.counters import bin_at

from ..planning.job import Job


class FluidQueues:
    """Every link is offered all that its flows send, whatever a link before it has held back."""

    def __init__(self, job: Job) -> None:
        self._job, self._links = job, job.timeline.scenario.links
        self._capacity = job.timeline.graph.capacity
        self.seconds, self._limit = np.zeros((2, len(self._capacity)))  # of work in each queue, and its most
        self.dropping = np.zeros(len(self._capacity))  # the part of its traffic, in the last step
        self._offered, self._dropped = np.zeros((2, len(job.edges), len(self._capacity)))

    def set_capacity(self, capacity: Array) -> None:
        self.seconds = self.seconds * self._capacity / capacity
        self._limit = np.array(
            [self._links[i // 2].queue_seconds(c) for i, c in enumerate(capacity.tolist())]
        )
        self._capacity = capacity

    def step(self, load: Array, now: float, seconds: float) -> None:
        wanted, row = np.maximum(self.seconds + (load - 1) * seconds, 0), bin_at(self._job.edges, now)
        self.seconds = np.minimum(wanted, self._limit)
        offered, dropped = load * seconds, wanted - self.seconds
        self._offered[row] += offered
        self._dropped[row] += dropped
        self.dropping = np.minimum(dropped / np.maximum(offered, 1e-300), 1)

    def loss(self) -> Array:
        """The part of its traffic that each link dropped, in each time bin."""
        return np.minimum(self._dropped / np.maximum(self._offered, 1e-300), 1)[:-1]
