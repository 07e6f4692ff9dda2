"""The simulator: the same rule code, with exact loads in place of packets."""

from collections.abc import Callable

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.counters import PERCENTILES, Sample
from fairwire.topologies.timeline import Phase

from ..planning.job import Job, Task
from .fluid import FluidQueues
from .fluid_transfers import FluidTransfers
from .loop import Loop
from .trace import Recorder, Trace, rows_of

INSIDE = 1e-3  # of a round: a sample's time is this far into it, and so in its bin


class Simulation:
    def __init__(self, job: Job) -> None:
        self.queues, self.transfers = FluidQueues(job), FluidTransfers(job)
        self.draw = np.random.default_rng(job.seed)
        self.take_rules(job)

    def take_rules(self, job: Job, now: float = 0.0) -> None:
        """Begin every rule anew. A phase must be entered next."""
        self.job, self.loops = job, [Loop(job, rule, self.draw, now) for rule in job.rules]

    def enter(self, phase: Phase) -> None:
        self.phase, self.rates = phase, np.zeros(len(phase.paths.hops))
        self.capacity, self.background = phase.capacity / self.job.unit, phase.background / self.job.unit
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
        for loop in self.loops:
            loop.set_prices(carried, queues.seconds / seconds)
            loop.set_rates(now, seconds)
        return Sample(
            time=now,
            chosen=rates * self.job.unit,
            load=load,
            queue=queues.seconds,
            price=self.loops[0].price,
            log_shadow_price=self.loops[0].log_shadow_price,
        )


def simulate(task: Task, see: Callable[[Sample], None] = lambda sample: None) -> Trace:
    job, recorder, simulation = task.job, Recorder(task), Simulation(task.job)
    for phase, end in job.phases:
        simulation.enter(phase)
        rounds = max(2, round((end - phase.start) / job.round_seconds))
        step = (end - phase.start) / rounds
        for k in range(rounds):
            recorder.see(sample := simulation.round(phase.start + k * step, step))
            see(sample)
    return _delivered(job, recorder, simulation)


def _delivered(job: Job, recorder: Recorder, simulation: Simulation) -> Trace:
    """A path gets its part of its most overloaded link, less what its links are set to lose."""
    series, links, link_loss = recorder.series(), job.timeline.scenario.links, simulation.queues.loss()
    sent, overload, total = (
        series["chosen_mbps"],
        np.maximum(series["load"], 1),
        job.timeline.flow_lanes.total,
    )
    with np.errstate(divide="ignore"):
        log_kept = np.log1p(-np.repeat([link.loss for link in links], 2))
    waits = series["queue_ms"] / 1e3 + np.repeat([link.delay for link in links], 2)
    achieved, arrived, delay = np.empty((3, *sent.shape))
    for row, start in enumerate(job.edges[:-1]):
        paths = job.phases[job.phase_at(start)][0].paths
        kept = sent[row] * np.exp(paths.sum(log_kept))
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
        series=series
        | {"chosen_mbps": total(sent), "sent_mbps": total(sent), "achieved_mbps": total(achieved)},
        lane_mbps=achieved,
        settled=recorder.settled,
        motions=recorder.motions,
        goodput=total(achieved) * (1 - wire.HEADERS / wire.MAX_FRAME),
        arrived=arrived,
        expected=total(sent),
        delay=delay,
        delays=np.array([_percentiles(delay[rows], arrived[rows]) for rows in windows]),
        link_loss=link_loss,
        transfer_seconds=np.where(ended <= job.duration, ended - job.transfers.start, np.nan),
    )


def _percentiles(delay: Array, arrived: Array) -> Array:
    """Of each flow's mean delay in the time bins, weighted by its traffic."""
    with np.errstate(invalid="ignore", divide="ignore"):
        order = np.argsort(mean := delay / arrived, axis=0)
    below = np.take_along_axis(arrived, order, 0).cumsum(axis=0)
    places = np.array([(below < below[-1] * percentile / 100).sum(axis=0) for percentile in PERCENTILES])
    return np.take_along_axis(mean, np.take_along_axis(order, places, 0), 0)
