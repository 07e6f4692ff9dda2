"""The simulator's back end: play a job's rounds, and turn what happened into a trace."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.fairness.resting import Rest
from fairwire.protocol import wire
from fairwire.protocol.counters import PERCENTILES, Sample
from fairwire.topologies.timeline import Phase

from ..planning.job import Job, Task
from .ledger import Ledger
from .simulation import INSIDE, Simulation
from .trace import Losses, Recorder, Trace, rows_of


def simulate(task: Task, see: Callable[[Sample], None] = lambda sample: None) -> Trace:
    job = task.job
    recorder = Recorder(task)
    simulation = Simulation(job)
    for number, (phase, end) in enumerate(job.phases):
        is_last = number == len(job.phases) - 1
        rest = Rest(job.open_end, job.edges) if job.open_end and is_last else None
        for sample, rounds in _play(simulation, phase, end, rest):
            recorder.see(sample, weight=rounds)
            see(sample)
    return _trace(recorder, simulation)


def _play(
    simulation: Simulation, phase: Phase, end: float, rest: Rest | None
) -> Iterator[tuple[Sample, float]]:
    """A phase's samples, each with the rounds that it stands for. Its end cuts the last round short."""
    simulation.enter(phase)
    step = simulation.job.expected_round_seconds(phase)
    played = 0
    start = phase.start
    while start < end:
        played += 1
        stop = phase.start + played * step
        if stop > end - INSIDE * step:
            stop = end
        sample = simulation.round(start, stop)
        if rest:
            rest.see(sample.time, sample.round, sample.chosen)
            if rest.window:
                sample = replace(sample, measured_in=rest.window)
                _, end = rest.window
        yield sample, (stop - start) / step
        start = stop

        idle_rounds = math.floor((min(simulation.idle_until(), end) - start) / step) - 1
        if idle_rounds > 0 and not rest:
            played += idle_rounds
            stop = phase.start + played * step
            for row, part in simulation.ledger.overlaps(start, stop):
                time = max(simulation.ledger.edges[row], start)
                skipped = round((time - start) / step)
                yield replace(sample, time=time, round=simulation.rounds + skipped), part * idle_rounds
            simulation.rounds += idle_rounds
            start = stop


def _trace(recorder: Recorder, simulation: Simulation) -> Trace:
    job = recorder.job
    subflows = job.timeline.flow_subflows
    ledger = simulation.ledger
    bins = len(job.edges) - 1

    def mbps(bits: Array) -> Array:
        return bits[:bins, : len(subflows.owner)] / np.diff(job.edges)[:, None] / 1e6

    series = recorder.series()
    by_subflow = mbps(ledger.arrived)
    achieved = subflows.total(by_subflow)
    series["chosen_mbps"] = subflows.total(series["chosen_mbps"])
    series["sent_mbps"] = subflows.total(mbps(ledger.sent))
    series["achieved_mbps"] = achieved
    delay = subflows.total(mbps(ledger.delay) + by_subflow * _fluid_delays(job, series["queue_ms"] / 1e3))
    windows = (rows_of(job, number) for number in range(len(job.phases)))
    ends = simulation.frames.ends if simulation.frames else np.full(len(job.transfers.start), np.nan)
    return Trace(
        job=job,
        series=series,
        subflow_mbps=by_subflow,
        course=recorder.course,
        peak_load=recorder.peak_load,
        rounds=simulation.rounds,
        timeouts=simulation.timeouts,
        goodput=achieved * (1 - wire.HEADERS / wire.MAX_FRAME),
        arrived=achieved,
        expected=achieved + subflows.total(mbps(ledger.lost)),
        delay=delay,
        delays=np.array([_percentiles(delay[rows], achieved[rows]) for rows in windows]),
        link_loss=(ledger.dropped / np.maximum(ledger.offered, 1e-300))[:bins],
        losses=_losses(ledger),
        burst_bits=np.zeros(len(job.timeline.graph.ends)),
        transfer_seconds=ends - job.transfers.start,
    )


def _fluid_delays(job: Job, waits: Array) -> Array:
    """By bin and subflow, from the links' mean waits. It is 0 for channels, whose frames are timed."""
    timeline = job.timeline
    is_endless = ~timeline.finite[timeline.flow_subflows.owner]
    delays = np.zeros((len(waits), len(is_endless)))
    for row, start in enumerate(job.edges[:-1]):
        phase, _ = job.phases[job.phase_at(start)]
        delays[row] = phase.paths.sum(waits[row] + timeline.graph.delay) * is_endless
    return delays


def _losses(ledger: Ledger) -> Losses:
    """In bits."""
    return Losses(
        sent=float(ledger.sent.sum()),
        lost=float(ledger.lost.sum()),
        unknown=0.0,
        dropped=float(ledger.dropped.sum()),
        random=float(ledger.randomly_lost.sum()),
    )


def _percentiles(delay: Array, arrived: Array) -> Array:
    """Of each flow's mean delay in the time bins, weighted by its traffic."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = delay / arrived
    order = np.argsort(mean, axis=0)
    below = np.take_along_axis(arrived, order, 0).cumsum(axis=0)
    places = np.array([(below < below[-1] * percentile / 100).sum(axis=0) for percentile in PERCENTILES])
    return np.take_along_axis(mean, np.take_along_axis(order, places, 0), 0)
