"""Transfers under the exact optimum at every instant: the times that a run's are held against."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fairwire.fairness.paths import Array, Index, Mask
from fairwire.fairness.problem import log_weights
from fairwire.protocol.counters import bin_at
from fairwire.topologies.timeline import Phase, PhaseOptimum, Timeline
from fairwire.topologies.transfers.channels import LEAST_ALPHA, Transfers, frame_bits

from . import heap, ideal_loop, sharing
from .fallback import Fallback, add_up_prices
from .ideal_loop import Traffic
from .sharing import Network

EVENTS_BETWEEN_REPORTS = 5000


class Integrals(NamedTuple):
    """What has added up from the start to one moment."""

    time: float
    volumes: Array  # by subflow
    price_seconds: Array  # by link


class Ideal:
    """After the last arrival it goes on until every transfer that can end has ended."""

    def __init__(
        self,
        timeline: Timeline,
        transfers: Transfers,
        alpha: float,
        run_seconds: float = math.inf,
        report: Callable[[float], None] = lambda part: None,
    ) -> None:
        """`run_seconds` is the run's length, if that is known. `report` is told the part that is done."""
        self.timeline = timeline
        self.transfers = transfers
        self.alpha = max(alpha, LEAST_ALPHA)
        self._report = report
        self._unit = float(timeline.graph.capacity.max())
        self._log_shares = log_weights(timeline.weights, timeline.scenario.weighting, self.alpha, self.alpha)
        self._shares = np.exp(self._log_shares - self._log_shares.max())
        subflows = timeline.subflows_of(transfers)
        self._traffic = _traffic(timeline, transfers, subflows, self._unit)
        self._history = [
            Integrals(0.0, np.zeros(len(timeline.subflow_chances)), np.zeros(len(timeline.graph.ends)))
        ]
        for phase, end in timeline.until(math.inf):
            self._play(phase, [run_seconds, end] if phase.start < run_seconds < end else [end])
        self.alone, delay = _alone(timeline, transfers, subflows)
        self.seconds: Array = self._traffic.transfers["end"] - transfers.start + delay

    def target(self, start: float, end: float) -> PhaseOptimum:
        """The mean optimum over a phase, or over a part of it in which no transfer is under way."""
        before = self._integrals_at(start)
        after = self._integrals_at(end)
        mbps = (after.volumes - before.volumes) / (end - start) * self._unit / 1e6
        with np.errstate(divide="ignore", invalid="ignore"):
            prices = (after.price_seconds - before.price_seconds) / (end - start)
            log_prices = np.log(np.maximum(prices, 0)) + self._log_price_unit
        return PhaseOptimum(
            rates=self.timeline.flow_subflows.total(mbps), log_prices=log_prices, subflow_rates=mbps
        )

    @property
    def _log_price_unit(self) -> float:
        """ln of what a price of 1 is worth here, in the units of the optimum, whose rates are Mbit/s."""
        power = 1.0 if math.isinf(self.alpha) else self.alpha
        return power * (float(self._log_shares.max()) - math.log(self._unit / 1e6))

    def _integrals_at(self, time: float) -> Integrals:
        """By the line through the two nearest that were recorded."""
        times = [integrals.time for integrals in self._history]
        later = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
        first = self._history[later - 1]
        second = self._history[later]
        part = (time - first.time) / (second.time - first.time)
        with np.errstate(invalid="ignore"):
            return Integrals(
                time,
                first.volumes + part * (second.volumes - first.volumes),
                first.price_seconds + part * (second.price_seconds - first.price_seconds),
            )

    def _play(self, phase: Phase, stops: list[float]) -> None:
        """Go through one phase, and record the integrals at each of these times."""
        timeline = self.timeline
        network = self._network(phase)
        fallback = Fallback(timeline, phase, network, self._unit)
        is_endless = ~timeline.finite[timeline.flow_subflows.owner]
        ideal_loop.populate(network, self._traffic.progress["marks"] + is_endless)
        # The compiled methods know one path for each flow.
        solves = not (timeline.splits & phase.active[: len(timeline.flows)]).any()
        if not (solves and sharing.rebalance(network)):
            fallback.set_rates()
        for stop in stops:
            while outcome := ideal_loop.advance(network, self._traffic, stop, EVENTS_BETWEEN_REPORTS, solves):
                if outcome == ideal_loop.NEEDS_RATES:
                    fallback.set_rates()
                self._report(self._traffic.begun[0] / max(len(self.transfers.start), 1))
            self._record(network)
        if stops[-1] == math.inf:  # nothing changes any more, so one more second gives the line for ever
            later = float(network.tally["now"][0]) + 1
            ideal_loop.advance(network, self._traffic, later, 1, solves)
            self._record(network)

    def _record(self, network: Network) -> None:
        now = float(network.tally["now"][0])
        last = self._history[-1]
        if now == last.time:
            return
        add_up_prices(network)
        price_seconds = network.links["price_seconds"][: len(last.price_seconds)].copy()
        self._history.append(Integrals(now, self._traffic.progress["volume"].copy(), price_seconds))

    def _network(self, phase: Phase) -> Network:
        """A phase's subflows and links, with nothing under way yet."""
        timeline = self.timeline
        owner = timeline.flow_subflows.owner
        demands = timeline.demands[owner] / self._unit
        usage = _with_own_links(phase.paths.usage, np.isfinite(demands))

        subflows = np.zeros(len(owner), sharing.SUBFLOW)
        subflows["first_hop"] = usage.indptr[:-1]
        subflows["end_hop"] = usage.indptr[1:]
        subflows["usable"] = timeline.live_subflows(phase)
        subflows["share"] = self._shares[owner]
        subflows["demand"] = demands

        hops = np.zeros(usage.nnz, sharing.HOP)
        hops["subflow"] = np.repeat(np.arange(len(owner)), np.diff(usage.indptr))
        hops["link"] = usage.indices

        links = np.zeros(usage.shape[1], sharing.LINK)
        crossings = np.bincount(usage.indices, minlength=len(links))
        links["first_member"] = crossings.cumsum() - crossings
        links["end_member"] = links["first_member"]
        links["priced_at"] = phase.start
        real_links = links[: len(phase.capacity)]
        real_links["capacity"] = (phase.capacity - phase.background) / self._unit
        real_links["price_seconds"] = self._history[-1].price_seconds

        tally = np.zeros(1, sharing.TALLY)
        tally["now"] = phase.start
        tally["alpha"] = self.alpha
        return Network(
            subflows=subflows,
            hops=hops,
            links=links,
            members=np.zeros(len(hops), int),
            busy=np.zeros(len(subflows), int),
            pending=np.zeros(2 * len(links), int),  # a link that has had its turn may be listed again
            tally=tally,
        )


def _traffic(timeline: Timeline, transfers: Transfers, subflows: Index, unit: float) -> Traffic:
    table = np.zeros(len(subflows), ideal_loop.TRANSFER)
    table["start"] = transfers.start
    table["subflow"] = subflows
    table["size"] = frame_bits(transfers.bytes) / unit
    table["end"] = np.nan
    progress = np.zeros(len(timeline.flow_subflows.owner), ideal_loop.PROGRESS)
    on_each_subflow = np.bincount(subflows, minlength=len(progress))
    progress["first_mark"] = on_each_subflow.cumsum() - on_each_subflow
    return Traffic(table, progress, marks=np.zeros(len(subflows), heap.ENTRY), begun=np.zeros(1, int))


def _with_own_links(usage: sparse.csr_array, has_demand: Mask) -> sparse.csr_array:
    """The subflows' links, and after them one more link for each subflow with a demand."""
    own_links = sparse.eye_array(len(has_demand), format="csc")[:, np.flatnonzero(has_demand)]
    joined = sparse.csr_array(sparse.hstack([usage, own_links.tocsr()], format="csr"))
    joined.sort_indices()
    return joined


def _alone(timeline: Timeline, transfers: Transfers, subflows: Index) -> tuple[Array, Array]:
    """Each transfer's seconds on an empty network, as that is at its start; and its links' delay."""
    rate = np.zeros(len(subflows))
    delay = np.zeros(len(subflows))
    phase_numbers = bin_at(np.array([phase.start for phase in timeline.phases]), transfers.start)
    link_delays = timeline.graph.delay
    for number in np.unique(phase_numbers):
        phase = timeline.phases[number]
        starting = phase_numbers == number
        all_have_paths = phase.paths.hops[subflows[starting]].all()
        paths = phase.paths if all_have_paths else timeline.phases[0].paths
        rate[starting] = paths.ceiling(phase.capacity)[subflows[starting]]
        delay[starting] = paths.sum(link_delays)[subflows[starting]]
    rate = np.minimum(np.where(rate > 0, rate, np.nan), timeline.demands[transfers.channel])
    return frame_bits(transfers.bytes) / rate + delay, delay
