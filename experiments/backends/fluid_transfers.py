"""The simulator's transfers. Each begins and ends at its own moment, within the rounds."""

import math
from collections import defaultdict

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.topologies.timeline import Phase

from ..planning.job import Job
from ..planning.progress import Progress


class FluidTransfers:
    def __init__(self, job: Job) -> None:
        timeline, self._transfers, self._unit = job.timeline, job.transfers, job.unit
        self._progress, self._coming = Progress(job.transfers), 0
        self._starts, self._lane = [*job.transfers.start.tolist(), math.inf], timeline.lanes.first.tolist()
        self._finite = timeline.lanes.first[np.flatnonzero(timeline.finite)]
        links = timeline.scenario.links
        self._delay, self._loss = np.repeat([(link.delay, link.loss) for link in links], 2, axis=0).T
        self._sent_last: list[
            tuple[int, int, float]
        ] = []  # in this round: transfer, lane and part of the round
        self.begun_on: Mask = np.zeros(
            len(self._delay), bool
        )  # the links on which a transfer began in this round
        self.arrived = np.full(len(job.transfers.start), np.nan)  # when each one's last bit did

    def enter(self, phase: Phase) -> None:
        self._routes, self._ceiling = phase.routes, phase.paths.ceiling(phase.capacity)

    def send(self, rates: Array, dropping: Array, now: float, seconds: float) -> Array:
        """Replace each channel's rate for one transfer by all that it sends in this round.

        `dropping` is the part of its traffic that each link has just dropped, which must be sent again.
        """
        arrivals, rates = defaultdict[int, list[int]](list), rates.copy() if self._finite.size else rates
        while self._starts[self._coming] < now + seconds:
            arrivals[int(self._transfers.channel[self._coming])].append(self._coming)
            self._coming += 1
        self.begun_on = np.zeros(len(dropping), bool)
        for channel in arrivals:
            self.begun_on[list(self._routes[self._lane[channel]])] = True
        sent, channels = {}, arrivals.keys() | self._progress.busy.keys()
        passing = ((1 - dropping) * (1 - self._loss)).tolist() if channels else []
        for channel in channels:
            lane = self._lane[channel]
            kept = math.prod(passing[link] for link in self._routes[lane])
            sent[lane] = self._serve(
                channel, float(rates[lane]) * self._unit, kept, arrivals[channel], now, now + seconds
            )
        rates[self._finite] = 0
        for lane, bits in sent.items():
            rates[lane] = bits / seconds / self._unit
        return rates

    def deliver(self, queued_before: Array, queued_after: Array) -> None:
        """The last bits that were sent in this round wait in the queues as they then were."""
        for transfer, lane, part in self._sent_last:
            for link in self._routes[lane]:
                self.arrived[transfer] += (
                    self._delay[link] + (1 - part) * queued_before[link] + part * queued_after[link]
                )
        self._sent_last.clear()

    def _serve(
        self, channel: int, each: float, kept: float, arrivals: list[int], start: float, end: float
    ) -> float:
        """One channel through one round. Returns the bits that it sent."""
        progress, lane, now, bits = self._progress, self._lane[channel], start, 0.0
        for arrival in *arrivals, None:
            until = end if arrival is None else max(self._starts[arrival], now)
            while each and (count := len(progress.busy.get(channel, ()))):
                rate = min(each, float(self._ceiling[lane]) / count)
                needed = progress.left(channel) / (rate * kept) if rate * kept else math.inf
                span = min(needed, until - now)
                progress.served[channel] += span * rate * kept
                now, bits = now + span, bits + span * rate * count
                if span < needed:
                    break
                self.arrived[transfer := progress.end(channel)] = now
                self._sent_last.append((transfer, lane, (now - start) / (end - start)))
            now = until
            if arrival is not None:
                progress.begin(arrival)
        return bits
