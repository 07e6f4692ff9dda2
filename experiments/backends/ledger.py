"""Where the simulator's bits went, in each time bin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.counters import bin_at

from ..planning.job import Job


class Ledger(NamedTuple):
    """Each table has a row for each time bin, and counts bits."""

    edges: Array
    sent: Array  # these four are by subflow, with the background's
    arrived: Array
    lost: Array
    delay: Array  # seconds, summed over the bits that arrived; only frames are counted here
    offered: Array  # these three are by link
    dropped: Array  # by a full queue
    randomly_lost: Array

    @classmethod
    def empty(cls, job: Job) -> "Ledger":
        bins = len(job.edges) - 1
        by_subflow = [np.zeros((bins, len(job.timeline.subflows.owner))) for _ in range(4)]
        by_link = [np.zeros((bins, len(job.timeline.graph.ends))) for _ in range(3)]
        return cls(job.edges.astype(float), *by_subflow, *by_link)

    def overlaps(self, start: float, end: float) -> Iterator[tuple[int, float]]:
        """Each bin that a stretch of time touches, with the part of the stretch that lies in it."""
        row = int(bin_at(self.edges, start))
        while row < len(self.edges) - 1 and self.edges[row] < end:
            inside = min(end, self.edges[row + 1]) - max(start, self.edges[row])
            yield row, float(inside / (end - start))
            row += 1
