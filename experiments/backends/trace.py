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


@dataclass(frozen=True)
class Course:
    """How the chosen rates went, round by round. The series' bins would hide it."""

    settle_seconds: Array  # by phase: from its start until they stayed within 5%; NaN if they did not
    settle_rounds: Array
    near_seconds: Array  # likewise, within 10%
    motions: list[Motion]
    rounds_by_bin: Array  # how many had been played at the end of each time bin


class Recorder:
    """Bins the samples, and follows each phase's settling round by round."""

    def __init__(self, task: Task) -> None:
        self.job = job = task.job  # one with no set length is replaced as soon as its end is known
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
        self._first_rounds: dict[int, int] = {}  # by phase
        self.peak_load = np.full(len(job.phases), np.nan)
        self.course = Course(
            settle_seconds=np.full(len(job.phases), np.nan),
            settle_rounds=np.full(len(job.phases), np.nan),
            near_seconds=np.full(len(job.phases), np.nan),
            motions=[Motion(*window) for window in job.windows],
            rounds_by_bin=np.zeros(bins),
        )

    def see(self, sample: Sample, weight: float = 1.0) -> None:
        """`weight` is less than 1 for a round that was cut short."""
        if sample.measured_in and self.job.measured_from is None:
            self.job = self.job.ended(sample.measured_in)
            self.course.motions[-1] = Motion(*sample.measured_in)
        row, chosen = bin_at(self.job.edges, sample.time), sample.chosen[: self._lanes]
        self._count[row] += weight
        self._chosen[row] += weight * chosen
        self._load[row] += weight * sample.load
        self._price[row] = sample.price
        with np.errstate(over="ignore"):
            self._shadow_price[row] += weight * np.exp(sample.log_shadow_price + self.job.log_price_unit)
        if sample.queue is not None:
            self._queue[row] += weight * sample.queue
        self.course.rounds_by_bin[row] = sample.round + 1
        number = self.job.phase_at(sample.time)
        self.peak_load[number] = np.fmax(self.peak_load[number], sample.load.max())
        if self.job.steady[number]:  # with transfers, nothing settles
            self._follow(number, sample, self.job.timeline.flow_lanes.total(chosen))

    def _follow(self, number: int, sample: Sample, chosen: Array) -> None:
        course = self.course
        course.motions[number].see(sample.time, chosen, sample.price)
        seconds = sample.time - self.job.phases[number][0].start
        rounds = sample.round - self._first_rounds.setdefault(number, sample.round)
        settled, near = self._settling[number]
        settled.see(chosen)
        near.see(chosen)
        for settling, since, now in (
            (settled, course.settle_seconds, seconds),
            (settled, course.settle_rounds, rounds),
            (near, course.near_seconds, seconds),
        ):
            if settling.rounds is None:
                since[number] = np.nan
            elif np.isnan(since[number]):
                since[number] = now

    def series(self) -> dict[str, Array]:
        """`chosen_mbps` is by lane. A bin without a sample repeats the one before."""
        rows = np.maximum.accumulate(np.where(self._count[:, 0] > 0, np.arange(len(self._count)), 0))
        rows = rows[: len(self.job.edges) - 1]
        count = np.where(self._count > 0, self._count, 1)
        sums = {"chosen_mbps": self._chosen / 1e6, "load": self._load, "queue_ms": self._queue * 1e3}
        sums["shadow_price"] = self._shadow_price
        return {name: (values / count)[rows] for name, values in sums.items()} | {"price": self._price[rows]}


@dataclass
class Trace:
    """Rows are time bins, and columns flows or links. Rates are the user's Mbit/s."""

    job: Job  # with its true length, if it had no set one
    series: dict[str, Array]  # the recorder's, with sent_mbps and achieved_mbps
    lane_mbps: Array  # achieved
    course: Course
    peak_load: Array  # by phase
    rounds: int
    timeouts: int
    goodput: Array
    arrived: Array  # packets per second, or in the simulator any unit that `expected` shares
    expected: Array
    delay: Array  # seconds, summed over `arrived`
    delays: Array  # by phase, percentile and flow
    link_loss: Array
    transfer_seconds: Array  # NaN if it did not finish
    strain: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
