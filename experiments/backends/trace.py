"""What a backend gives back: a run's rates and link states, in a bounded number of time bins."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairwire.fairness.iterate import Settling
from fairwire.fairness.paths import Array, Mask
from fairwire.protocol.counters import Sample, bin_at

from ..planning.job import Job, Task
from .motion import Motion

NEAR = 0.1
RECOVERY_ROUNDS = 4  # after a stall, before the rates are as they were
RECOVERY_DELAYS = 8  # likewise, times the longest path's delay
TCP_TIMEOUT_SECONDS = 0.2  # after a longer stall, the kernel's TCP starts slowly again,
TCP_RECOVERY_SECONDS = 2.0  # which takes it about this long


def rows_of(job: Job, number: int) -> slice:
    """The time bins in which a phase is measured."""
    return slice(*job.edges.searchsorted(job.windows[number]))


@dataclass(frozen=True)
class Course:
    """How the chosen rates went, round by round. The series' bins would hide it."""

    settle_seconds: Array  # by phase: from its start until they stayed within 5%; NaN if they did not
    settle_rounds: Array
    near_seconds: Array  # likewise, within 10%
    motions: list[Motion]
    rounds_by_bin: Array  # how many had been played at the end of each time bin
    recovering: Mask  # the time bins just after a stall of the whole run


class Recorder:
    """Bins the samples, and follows each phase's settling round by round."""

    def __init__(self, task: Task) -> None:
        self.job = job = task.job  # one with no set length is replaced as soon as its end is known
        timeline, bins = job.timeline, len(job.edges) - 1
        self._subflows, self._count = len(timeline.flow_subflows.owner), np.zeros((bins, 1))
        self._chosen = np.zeros((bins, self._subflows))
        self._load, self._price, self._shadow_price, self._queue = np.zeros(
            (4, bins, len(timeline.graph.ends))
        )
        judge = timeline.weights, timeline.scenario.weighting, job.alpha
        self._settling = [
            (Settling.of(target.rates * 1e6, *judge), Settling.of(target.rates * 1e6, *judge, NEAR))
            for target in task.targets[: len(job.phases)]
        ]
        self._first_rounds: dict[int, int] = {}  # by phase
        self.stalled = 0.0  # real seconds
        self._previous_time = self._recovered_at = 0.0
        self.peak_load = np.full(len(job.phases), np.nan)
        self.course = Course(
            settle_seconds=np.full(len(job.phases), np.nan),
            settle_rounds=np.full(len(job.phases), np.nan),
            near_seconds=np.full(len(job.phases), np.nan),
            motions=[Motion(*window) for window in job.windows],
            rounds_by_bin=np.zeros(bins),
            recovering=np.zeros(bins, bool),
        )

    def see(self, sample: Sample, weight: float = 1.0) -> None:
        """`weight` is less than 1 for a round that was cut short."""
        if sample.measured_in and self.job.measured_from is None:
            self.job = self.job.ended(sample.measured_in)
            self.course.motions[-1] = Motion(*sample.measured_in)
        row, chosen = bin_at(self.job.edges, sample.time), sample.chosen[: self._subflows]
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
        self._see_stall(sample)
        if self.job.steady[number] and sample.time >= self._recovered_at:  # with transfers, nothing settles
            self._follow(number, sample, self.job.timeline.flow_subflows.total(chosen))

    def _see_stall(self, sample: Sample) -> None:
        """The run's clock has left the stall itself out. This marks the time that it takes to recover."""
        job = self.job
        if (stall := sample.stalled - self.stalled) > 0:
            self.stalled = sample.stalled
            delay = max(totals.path_delay for totals in job.timeline.totals)
            recovery = RECOVERY_ROUNDS * job.round_seconds + RECOVERY_DELAYS * delay
            if sample.rtt is not None and stall > TCP_TIMEOUT_SECONDS * job.dilation:
                recovery += TCP_RECOVERY_SECONDS
            self._recovered_at = sample.time + recovery
            first, last = bin_at(job.edges, np.array([self._previous_time, self._recovered_at]))
            self.course.recovering[first : last + 1] = True
        self._previous_time = sample.time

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
        """`chosen_mbps` is by subflow. A bin without a sample repeats the one before."""
        rows = np.maximum.accumulate(np.where(self._count[:, 0] > 0, np.arange(len(self._count)), 0))
        rows = rows[: len(self.job.edges) - 1]
        count = np.where(self._count > 0, self._count, 1)
        sums = {"chosen_mbps": self._chosen / 1e6, "load": self._load, "queue_ms": self._queue * 1e3}
        sums["shadow_price"] = self._shadow_price
        return {name: (values / count)[rows] for name, values in sums.items()} | {"price": self._price[rows]}


@dataclass(frozen=True)
class Losses:
    """A whole run's traffic, as the flows and as the links saw it, in any one unit."""

    sent: float
    lost: float  # by the flows; for TCP, what it sent again
    unknown: float  # neither arrived nor known to be lost, such as what was still on its way at the end
    dropped: float  # by the links' queues
    random: float  # what the links' `loss` should have taken


@dataclass
class Trace:
    """Rows are time bins, and columns flows or links. Rates are the user's Mbit/s."""

    job: Job  # with its true length, if it had no set one
    series: dict[str, Array]  # the recorder's, with sent_mbps and achieved_mbps
    subflow_mbps: Array  # achieved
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
    losses: Losses
    burst_bits: Array  # by link: what it may send at once, beyond its capacity
    stalled: float = 0.0  # real seconds in which the whole run stood still
    distortions: list[str] = field(default_factory=list)
    strain: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def weights(self, number: int) -> Array:
        """The seconds of each bin in which a phase is measured; 0 for those that a stall has spoilt.

        Transfers come and go, so with them no bin stands for another, and none is left out.
        """
        rows = rows_of(self.job, number)
        seconds = np.diff(self.job.edges)[rows]
        return seconds * ~self.course.recovering[rows] if self.job.steady[number] else seconds

    def mean(self, number: int, table: Array) -> Array:
        """Of a series, over the time in which a phase is measured."""
        rows = rows_of(self.job, number)
        weights = self.weights(number)
        return np.average(table[rows], axis=0, weights=weights if weights.any() else None)

    def left_out(self) -> float:
        """The real seconds of the stalls, and of the recoveries that would have been measured."""
        measured = sum(self.weights(number).sum() for number in range(len(self.job.phases)))
        recovery = max(np.ptp(self.job.windows, axis=1).sum() - measured, 0)
        return float(self.stalled and self.stalled + recovery * self.job.dilation)
