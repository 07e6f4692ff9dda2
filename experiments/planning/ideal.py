"""Transfers under the exact optimum at every instant: the times that a run's are held against."""

import functools
import math
from bisect import bisect_right
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from fairwire.fairness import optimum
from fairwire.fairness.crowds import crowd_optimum
from fairwire.fairness.paths import Array, Index
from fairwire.fairness.problem import log_weights
from fairwire.protocol.counters import bin_at
from fairwire.topologies.timeline import Phase, Target, Timeline
from fairwire.topologies.transfers import Transfers, frame_bits

from .progress import Progress

LEAST_ALPHA = 0.05  # stands for any smaller one. It shares the ties of α = 0 evenly, as the limit does
KEPT_STATES = 100_000
Crowds = tuple[tuple[int, int], ...]  # each busy channel, and its number of transfers


class Sharing(NamedTuple):
    """The optimum of one instant."""

    each: list[float]  # bit/s for one transfer of each crowd
    lanes: Index
    mbps: Array
    links: Index
    log_prices: Array


class Ideal:
    """After the last arrival it goes on until every transfer that can end has ended."""

    def __init__(self, timeline: Timeline, transfers: Transfers, alpha: float) -> None:
        self.timeline, self.transfers, self.alpha = timeline, transfers, max(alpha, LEAST_ALPHA)
        weights, weighting = timeline.weights, timeline.scenario.weighting
        self._share = np.exp(log_weights(weights, weighting, self.alpha, self.alpha))
        self._times: list[float] = []
        self._history: list[Sharing] = []
        self.alone, delay = _alone(timeline, transfers)
        self.seconds = self._follow() - transfers.start + delay

    def target(self, start: float, end: float) -> Target:
        """The mean optimum over a stretch of time."""
        lanes, first = self.timeline.flow_lanes, bisect_right(self._times, start) - 1
        mbps, prices = np.zeros(len(lanes.owner)), np.zeros(len(self.timeline.graph.ends))
        parts = np.diff([start, *self._times[first + 1 : bisect_right(self._times, end)], end]) / (
            end - start
        )
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            for k in np.flatnonzero(parts):
                sharing = self._history[first + k]
                mbps[sharing.lanes] += parts[k] * sharing.mbps
                prices[sharing.links] += parts[k] * np.exp(sharing.log_prices)
            return Target(rates=lanes.total(mbps), log_prices=np.log(prices), lane_rates=mbps)

    def _follow(self) -> Array:
        """When each transfer's last bit leaves; NaN if it never does."""
        progress, starts = Progress(self.transfers), [*self.transfers.start.tolist(), math.inf]
        ended, coming, now = np.full(len(starts) - 1, np.nan), 0, 0.0
        for phase, end in self.timeline.until(math.inf):
            endless = np.flatnonzero(phase.active[: len(self._share)] & ~self.timeline.finite)
            share = functools.lru_cache(KEPT_STATES)(functools.partial(self._solve, phase, endless.tolist()))
            while now < end:
                while starts[coming] <= now:
                    progress.begin(coming)
                    coming += 1
                crowds = tuple(sorted((j, len(heap)) for j, heap in progress.busy.items() if phase.active[j]))
                self._times.append(now)
                self._history.append(sharing := share(crowds))
                rates = [(j, rate) for (j, _), rate in zip(crowds, sharing.each, strict=True) if rate]
                ending, first = min(
                    ((now + progress.left(j) / rate, j) for j, rate in rates), default=(math.inf, -1)
                )
                until = min(ending, starts[coming], end)
                for j, rate in rates:
                    progress.served[j] += rate * (until - now)
                if ending == (now := until) < math.inf:
                    ended[progress.end(first)] = now
        return ended

    def _solve(self, phase: Phase, endless: list[int], crowds: Crowds) -> Sharing:
        timeline, present = self.timeline, [*crowds, *((j, 1) for j in endless)]
        if not present:
            return Sharing([], np.arange(0), np.zeros(0), np.arange(0), np.zeros(0))
        flows, counts = np.array(present).T
        share, demand = self._share[flows] * counts, timeline.demands[flows] * counts / 1e6
        if timeline.flow_lanes.are_single:
            routes = [phase.routes[j] for j, _ in present]
            links, rows = np.unique(list(chain(*routes)), return_inverse=True)
            A = np.zeros((len(links), len(flows)))
            A[rows, [k for k, route in enumerate(routes) for _ in route]] = 1
            capacity = (phase.capacity[links] - phase.background[links]) / 1e6
            mbps, log_prices = crowd_optimum(A, capacity, share, demand, self.alpha)
            return Sharing((mbps * 1e6 / counts)[: len(crowds)].tolist(), flows, mbps, links, log_prices)
        phase, order = replace(phase, active=np.isin(np.arange(len(phase.active)), flows)), np.argsort(flows)
        problem = timeline.problem(phase)
        problem.weights, problem.demands, problem.weighting = share[order], demand[order], "share"
        best = optimum(problem, self.alpha)
        each = (best.rates[np.argsort(order)] * 1e6 / counts)[: len(crowds)].tolist()
        lanes, links = np.flatnonzero(timeline.live_lanes(phase)), np.arange(len(best.log_prices))
        return Sharing(each, lanes, best.path_rates, links, best.log_prices)


def _alone(timeline: Timeline, transfers: Transfers) -> tuple[Array, Array]:
    """Each transfer's seconds on an empty network, as that is at its start; and its links' delay."""
    rate, delay = np.zeros((2, len(transfers.start)))
    when = bin_at(np.array([phase.start for phase in timeline.phases]), transfers.start)
    delays = np.repeat([link.delay for link in timeline.scenario.links], 2)
    for number in np.unique(when):
        phase, lanes = timeline.phases[number], timeline.lanes_of(transfers)[when == number]
        paths = phase.paths if phase.paths.hops[lanes].all() else timeline.phases[0].paths
        rate[when == number], delay[when == number] = (
            paths.ceiling(phase.capacity)[lanes],
            paths.sum(delays)[lanes],
        )
    rate = np.minimum(np.where(rate > 0, rate, np.nan), timeline.demands[transfers.channel])
    return frame_bits(transfers.bytes) / rate + delay, delay
