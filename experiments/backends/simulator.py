"""The simulator: the same rule code, with fluid traffic in place of packets."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.fairness.resting import Rest
from fairwire.protocol import wire
from fairwire.protocol.counters import PERCENTILES, Sample
from fairwire.topologies.timeline import Phase

from ..planning.job import Job, Task
from .fluid import FluidQueues
from .fluid_transfers import FluidTransfers
from .loop import Loop
from .trace import Losses, Recorder, Trace, rows_of

INSIDE = 1e-3  # of a round: a sample's time is this far into it, and so in its bin


class Simulation:
    def __init__(self, job: Job) -> None:
        self.queues = FluidQueues(job)
        self.transfers = FluidTransfers(job)
        self.rounds = 0
        self.timeouts = 0  # rounds in lock step in which a price was lost
        self.take_rules(job)

    def take_rules(self, job: Job, now: float = 0.0) -> None:
        """Begin every rule anew. A phase must be entered next."""
        self.job = job
        self.loops = [Loop(job, rule, now) for rule in job.rules]
        self._rule_changes = deque(job.rule_changes)

    def enter(self, phase: Phase) -> None:
        self.phase, self.rates = phase, np.zeros(len(phase.paths.hops))
        self.capacity, self.background = phase.capacity / self.job.unit, phase.background / self.job.unit
        self._tell_totals(phase.start)
        self.queues.set_capacity(phase.capacity)
        self.transfers.enter(phase)
        for loop in self.loops:
            loop.enter(phase)

    def round(self, start: float, seconds: float) -> Sample:
        now, queues, queued = start + INSIDE * seconds, self.queues, self.queues.seconds
        for loop in self.loops:
            self.rates[loop.lanes] = loop.flows.rates
        rates = self.transfers.send(self.rates, queues.dropping, start, seconds)
        carried = self.phase.paths.carried(rates) + self.background
        queues.step(load := carried / self.capacity, now, seconds)
        self.transfers.deliver(queued, queues.seconds)
        self._tell_totals(start + (1 - INSIDE) * seconds)
        for loop in self.loops:
            loop.set_prices(carried, queues.seconds / self.job.round_seconds, self.transfers.begun_on)
            loop.set_rates(now, seconds)
        sample = Sample(
            time=now,
            round=self.rounds,
            chosen=rates * self.job.unit,
            load=load,
            queue=queues.seconds,
            price=self.loops[0].price.copy(),
            log_shadow_price=self.loops[0].log_shadow_price,
        )
        self.rounds += 1
        self.timeouts += self.job.declared and any(loop.lost_a_price for loop in self.loops)
        return sample

    def _tell_totals(self, until: float) -> None:
        while self._rule_changes and self._rule_changes[0][0] <= until:
            rules = {rule.name: rule for rule in self._rule_changes.popleft()[1]}
            for loop in self.loops:
                if loop.rule.name in rules:
                    loop.take_totals(rules[loop.rule.name])


def simulate(task: Task, see: Callable[[Sample], None] = lambda sample: None) -> Trace:
    """Every phase begins with a new round, and cuts the last one of the phase before short."""
    job, recorder, simulation = task.job, Recorder(task), Simulation(task.job)
    for number, (phase, end) in enumerate(job.phases):
        simulation.enter(phase)
        rest = Rest(job.open_end, job.edges) if job.open_end and number == len(job.phases) - 1 else None
        step = job.expected_round_seconds(phase)
        for k in range(math.ceil((end - phase.start) / step)):
            start = phase.start + k * step
            if k and end - start < INSIDE * step:
                break
            seconds = step if end - start > (1 - INSIDE) * step else end - start
            sample = simulation.round(start, seconds)
            if rest:
                rest.see(sample.time, sample.round, sample.chosen)
                if rest.window:
                    sample = replace(sample, measured_in=rest.window)
                    end = rest.window[1]
            recorder.see(sample, weight=seconds / step)
            see(sample)
    return _delivered(recorder, simulation)


def _delivered(recorder: Recorder, simulation: Simulation) -> Trace:
    """A path gets its part of its most overloaded link, less what its links are set to lose."""
    job = recorder.job
    series, links = recorder.series(), job.timeline.scenario.links
    link_loss = simulation.queues.loss()[: len(job.edges) - 1]
    sent, overload, total = (
        series["chosen_mbps"],
        np.maximum(series["load"], 1),
        job.timeline.flow_lanes.total,
    )
    with np.errstate(divide="ignore"):
        log_kept = np.log1p(-np.repeat([link.loss for link in links], 2))
    waits = series["queue_ms"] / 1e3 + np.repeat([link.delay for link in links], 2)
    achieved, arrived, delay, randomly_lost = np.empty((4, *sent.shape))
    for row, start in enumerate(job.edges[:-1]):
        paths = job.phases[job.phase_at(start)][0].paths
        kept = sent[row] * np.exp(paths.sum(log_kept))
        randomly_lost[row] = sent[row] - kept
        arrived[row] = kept * (1 - np.maximum(paths.max(link_loss[row]), 0))
        # A transfer's surge waits in a queue, and arrives later in full.
        achieved[row] = np.where(
            job.timeline.finite[job.timeline.flow_lanes.owner],
            arrived[row],
            kept / np.maximum(paths.max(overload[row]), 1),
        )
        delay[row] = arrived[row] * paths.sum(waits[row])
    ended, arrived, delay = simulation.transfers.arrived, total(arrived), total(delay)
    windows = (rows_of(job, number) for number in range(len(job.phases)))
    return Trace(
        job=job,
        series=series
        | {"chosen_mbps": total(sent), "sent_mbps": total(sent), "achieved_mbps": total(achieved)},
        lane_mbps=achieved,
        course=recorder.course,
        peak_load=recorder.peak_load,
        rounds=simulation.rounds,
        timeouts=simulation.timeouts,
        goodput=total(achieved) * (1 - wire.HEADERS / wire.MAX_FRAME),
        arrived=arrived,
        expected=total(sent),
        delay=delay,
        delays=np.array([_percentiles(delay[rows], arrived[rows]) for rows in windows]),
        link_loss=link_loss,
        losses=_losses(job, series["load"] * link_loss, sent, total(randomly_lost), arrived),
        burst_bits=np.zeros(len(job.timeline.graph.ends)),
        transfer_seconds=np.where(ended <= job.duration, ended - job.transfers.start, np.nan),
    )


def _losses(job: Job, overflow: Array, sent: Array, randomly_lost: Array, arrived: Array) -> Losses:
    """In Mbit. `overflow` is what each link dropped in each bin, as a part of its capacity."""
    seconds = np.diff(job.edges)
    phases = [job.phases[job.phase_at(start)][0] for start in job.edges[:-1]]
    capacity = np.array([phase.capacity for phase in phases]) / 1e6
    background = np.array([phase.background for phase in phases]) / 1e6
    dropped = overflow * capacity
    return Losses(
        sent=float(seconds @ sent.sum(axis=1)),
        lost=float(seconds @ (sent.sum(axis=1) - arrived.sum(axis=1))),
        unknown=float(seconds @ np.minimum(dropped, background).sum(axis=1)),
        dropped=float(seconds @ dropped.sum(axis=1)),
        random=float(seconds @ randomly_lost.sum(axis=1)),
    )


def _percentiles(delay: Array, arrived: Array) -> Array:
    """Of each flow's mean delay in the time bins, weighted by its traffic."""
    with np.errstate(invalid="ignore", divide="ignore"):
        order = np.argsort(mean := delay / arrived, axis=0)
    below = np.take_along_axis(arrived, order, 0).cumsum(axis=0)
    places = np.array([(below < below[-1] * percentile / 100).sum(axis=0) for percentile in PERCENTILES])
    return np.take_along_axis(mean, np.take_along_axis(order, places, 0), 0)
