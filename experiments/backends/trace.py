"""What a backend gives back: a run's rates and link states, in a bounded number of time bins."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairwire.fairness.iterate import Settling
from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Sample, bin_at

from ..planning.job import Job, Task
from .motion import Motion

NEAR = 0.1


def rows_of(job: Job, number: int) -> slice:
    """The time bins in which a phase is measured."""
    return slice(*job.edges.searchsorted(job.windows[number]))


def window(job: Job, number: int, table: Array) -> Array:
    """The mean of a series over those bins."""
    return np.average(table[(rows := rows_of(job, number))], axis=0, weights=np.diff(job.edges)[rows])


class Recorder:
    """Bins the samples, and follows each phase's settling round by round."""

    def __init__(self, task: Task) -> None:
        self.job = job = task.job
        timeline, bins = job.timeline, len(job.edges) - 1
        self._lanes, self._count = len(timeline.flow_lanes.owner), np.zeros((bins, 1))
        self._chosen = np.zeros((bins, self._lanes))
        self._load, self._price, self._shadow_price, self._queue = np.zeros(
            (4, bins, len(timeline.graph.ends))
        )
        judge = timeline.weights, timeline.scenario.weighting, job.alpha
        self._settling = [
            (Settling.of(target.rates * 1e6, *judge), Settling.of(target.rates * 1e6, *judge, NEAR))
            for target in task.targets[: len(job.phases)]
        ]
        self.settled = np.full(
            (len(job.phases), 2), np.nan
        )  # seconds into the phase: within 5%, and within 10%
        self.motions = [Motion(phase.start, end) for phase, end in job.phases]

    def see(self, sample: Sample) -> None:
        row, chosen = bin_at(self.job.edges, sample.time), sample.chosen[: self._lanes]
        self._count[row] += 1
        self._chosen[row] += chosen
        self._load[row] += sample.load
        self._price[row] = sample.price
        with np.errstate(over="ignore"):
            self._shadow_price[row] += np.exp(sample.log_shadow_price + self.job.log_price_unit)
        if sample.queue is not None:
            self._queue[row] += sample.queue
        if not self.job.timeline.finite.any():  # with transfers, nothing settles
            self._follow(sample, self.job.timeline.flow_lanes.total(chosen))

    def _follow(self, sample: Sample, chosen: Array) -> None:
        number = self.job.phase_at(sample.time)
        self.motions[number].see(sample.time, chosen, sample.price)
        for k, settling in enumerate(self._settling[number]):
            settling.see(chosen)
            if settling.rounds is None:
                self.settled[number, k] = np.nan
            elif np.isnan(self.settled[number, k]):
                self.settled[number, k] = sample.time - self.job.phases[number][0].start

    def series(self) -> dict[str, Array]:
        """`chosen_mbps` is by lane. A bin without a sample repeats the one before."""
        rows = np.maximum.accumulate(np.where(self._count[:, 0] > 0, np.arange(len(self._count)), 0))
        count = np.maximum(self._count, 1)
        sums = {"chosen_mbps": self._chosen / 1e6, "load": self._load, "queue_ms": self._queue * 1e3}
        sums["shadow_price"] = self._shadow_price
        return {name: (values / count)[rows] for name, values in sums.items()} | {"price": self._price[rows]}


@dataclass
class Trace:
    """Rows are time bins, and columns flows or links. Rates are the user's Mbit/s."""

    series: dict[str, Array]  # the recorder's, with sent_mbps and achieved_mbps
    lane_mbps: Array  # achieved
    settled: Array
    motions: list[Motion]  # by phase
    goodput: Array
    arrived: Array  # packets per second, or in the simulator any unit that `expected` shares
    expected: Array
    delay: Array  # seconds, summed over `arrived`
    delays: Array  # by phase, percentile and flow
    link_loss: Array
    transfer_seconds: Array  # NaN if it did not finish
    strain: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
