"""Counters in shared memory, which a run's processes write and its supervisor reads.

No process learns a price or a rate from here: those travel only as packets.
"""

import mmap
import time

import numpy as np

from fairwire.fairness.paths import Array

from .job import Job


def shared(*shape: int) -> Array:
    """Zeros that forked children write in place."""
    return np.frombuffer(mmap.mmap(-1, 8 * int(np.prod(shape))), float).reshape(shape)


class Board:
    def __init__(self, job: Job) -> None:
        flows, links = len(job.timeline.traffic), len(job.timeline.graph.ends)
        bins = len(job.edges)  # the last takes what comes after the end
        self.start = shared(1)  # on the monotonic clock; 0 until the run starts
        self.probed, self.chosen, self.sequence, self.total = shared(4, flows)
        self.owed, self.sent, self.received, self.packets, self.highest, self.delay = shared(6, bins, flows)
        self.load, self.price, self.log_shadow_price = shared(3, links)
        self.log_shadow_price[:] = np.nan
        self.routed, self.receiver_drops = shared(2, 1)
        self.rounds = shared(bins)

    def clock(self) -> float:
        """Seconds into the run; negative before it."""
        start = float(self.start[0])
        return time.monotonic() - start if start else -1.0
