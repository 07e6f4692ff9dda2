"""The simulator: the same rule code, with exact loads in place of packets."""

from collections import deque
from collections.abc import Callable

import numpy as np

from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.counters import Sample

from ..planning.job import Task
from .fluid import FluidQueues
from .trace import Recorder, Trace


def simulate(task: Task, see: Callable[[Sample], None] = lambda sample: None) -> Trace:
    job, timeline, recorder = task.job, task.job.timeline, Recorder(task)
    count, draw = len(timeline.flows), np.random.default_rng(job.seed)
    agents, agent = np.unique(timeline.sources[:count], return_inverse=True)
    [rule] = job.rules
    flows = FlowHalf(rule.make(), timeline.weights / timeline.weights.max(), timeline.demands / job.unit)
    links = LinkHalf(rule.make(), timeline.graph.capacity / job.unit)
    queues = FluidQueues(job)
    on_the_way: deque[tuple[float, Array]] = deque()
    heard_at, stepped_at = np.zeros((2, len(agents)))
    price = sent = shadow = np.zeros(len(timeline.graph.ends))
    for phase, end in job.phases:
        capacity, background = phase.capacity / job.unit, phase.background / job.unit
        queues.set_capacity(phase.capacity)
        if phase.controller_restarted:
            links = LinkHalf(rule.make(), capacity)
        links.links.capacity, active = capacity, phase.active[:count]
        if phase.restarted:
            flows.connect(phase.paths, capacity, active & ~np.isin(agents, list(phase.restarted))[agent])
        flows.connect(phase.paths, capacity, active)
        flows.scramble(np.isin(agents, list(phase.reset))[agent], draw)
        period = np.array([phase.periods.get(node, 0.0) for node in agents])
        rounds = max(2, round((end - phase.start) / job.round_seconds))
        step = (end - phase.start) / rounds
        for k in range(rounds):
            now, rates = phase.start + (k + 1e-3) * step, flows.rates
            carried = phase.paths.carried(rates) + background
            queues.step(load := carried / capacity, now, step)
            if phase.controller:
                sent = links.step(carried, queues.seconds / step)
                shadow = links.log_shadow_price(sent)
            sample = Sample(
                time=now,
                chosen=rates * job.unit,
                load=load,
                queue=queues.seconds,
                price=sent,
                log_shadow_price=shadow,
            )
            recorder.see(sample)
            see(sample)
            if not job.measured:  # no message is ever lost or late
                flows.step(sent)
                continue
            if phase.controller:
                on_the_way.append((now + phase.price_delay - step / 2, sent.copy()))
            while on_the_way and on_the_way[0][0] <= now:
                price = on_the_way.popleft()[1]
                heard_at[draw.random(len(agents)) >= phase.price_loss] = now
            stepping = (heard_at == now) & (now - stepped_at >= period - step / 2)
            stepped_at[stepping] = now
            flows.step(price, stepping[agent])
            flows.back_off((now - heard_at)[agent], step, job.round_seconds)
    return _delivered(task, recorder, queues.loss())


def _delivered(task: Task, recorder: Recorder, link_loss: Array) -> Trace:
    """A flow gets its part of its most overloaded link, less what its links are set to lose."""
    job, series, links = task.job, recorder.series(), task.job.timeline.scenario.links
    sent, overload = series["chosen_mbps"], np.maximum(series["load"], 1)
    with np.errstate(divide="ignore"):
        log_kept = np.log1p(-np.repeat([link.loss for link in links], 2))
    waits = series["queue_ms"] / 1e3 + np.repeat([link.delay for link in links], 2)
    achieved, arrived, delay = np.empty((3, *sent.shape))
    for row, start in enumerate(job.edges[:-1]):
        paths = job.phases[job.phase_at(start)][0].paths
        kept = sent[row] * np.exp(paths.sum(log_kept))
        achieved[row] = kept / np.maximum(paths.max(overload[row]), 1)
        arrived[row] = kept * (1 - np.maximum(paths.max(link_loss[row]), 0))
        delay[row] = arrived[row] * paths.sum(waits[row])
    return Trace(
        series=series | {"sent_mbps": sent, "achieved_mbps": achieved},
        settled=recorder.settled,
        motions=recorder.motions,
        goodput=achieved * (1 - wire.HEADERS / wire.MAX_FRAME),
        arrived=arrived,
        expected=sent,
        delay=delay,
        link_loss=link_loss,
    )
