"""Endless flows in the simulator: a fluid that crosses the links one after another.

A link sends no more than its capacity. It queues the rest, and drops what it cannot queue. What it sends
reaches the next link after its delay. A queue is well mixed, so every flow leaves it at the same pace.
"""

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.topologies.searching import Route
from fairwire.topologies.timeline import Phase, Timeline

from .hops import Hops, Wires
from .ledger import Ledger

MOST_SWEEPS = 30
TOLERANCE = 1e-9  # of the parts that links admit and serve, from one sweep to the next


class Fluid:
    def __init__(self, timeline: Timeline, ledger: Ledger) -> None:
        """Its subflows are those of the endless flows, and then those of the background."""
        self._timeline = timeline
        self._ledger = ledger
        is_endless = np.append(~timeline.finite, np.ones(len(timeline.scenario.background), bool))
        self.subflows = np.flatnonzero(is_endless[timeline.subflows.owner])
        links = len(timeline.graph.ends)
        self._all_routes: list[Route] = []
        self.hops = Hops([()] * len(self.subflows), links)
        self._wires = Wires(timeline.graph.delay, self.hops)
        self._queued = np.zeros(0)  # bits, by hop
        self._queued_frames = np.zeros(links)  # the bits of transfers, which share the queues
        self.queued = np.zeros(links)  # bits of both kinds, by link
        self._admitted = np.ones(links)  # the part of what it is offered that each link queues or sends
        self._served = np.ones(links)  # the part of all that it holds that each link sends in a step
        self.offered = np.zeros(links)  # the fluid's bits, in the last step

    @property
    def bits_inside(self) -> float:
        return float(self._queued.sum() + self._wires.bits.sum())

    def enter(self, phase: Phase) -> None:
        """What a flow had on its way is lost if its route changes."""
        graph = self._timeline.graph
        self._capacity = phase.capacity
        self._limit = graph.queue_bits(phase.capacity)
        if phase.routes is self._all_routes:
            return
        self._all_routes = phase.routes
        hops = Hops([phase.routes[subflow] for subflow in self.subflows.tolist()], len(graph.ends))
        self._queued = hops.carry_over(self.hops, self._queued)
        self._wires.reroute(hops)
        self.hops = hops
        self._add_up_queues()
        self._is_delayed = bool(graph.delay[hops.link].any())
        self._is_lossy = bool(graph.loss[hops.link].any())

    def expected_load(self, rates: Array, start: float, end: float) -> Array:
        """The part of each link's capacity that the fluid will take, if links admit as much as they did."""
        arriving, _ = self._sweep(rates * (end - start), *self._far_ends(start, end))
        return self._by_link(arriving) * self._admitted / (self._capacity * (end - start))

    def step(self, rates: Array, start: float, end: float, frame_bits: Array | float = 0.0) -> None:
        """Send at these bit/s, by subflow. `frame_bits` is what transfers offer each link meanwhile."""
        sent = rates * (end - start) * (self.hops.paths.hops > 0)
        room = self._capacity * (end - start)
        if not self._passes_untouched(sent, room - frame_bits, start, end):
            self._step_hop_by_hop(sent, room, frame_bits, start, end)

    def _passes_untouched(self, sent: Array, room: Array, start: float, end: float) -> bool:
        """A shortcut for a step in which no link holds anything back. Returns whether it was one."""
        if self._is_delayed or self._is_lossy or self.queued.any():
            return False
        self.offered = self.hops.paths.carried(sent)
        if (self.offered > room).any():
            return False
        for row, part in self._ledger.overlaps(start, end):
            self._ledger.sent[row, self.subflows] += part * sent
            self._ledger.arrived[row, self.subflows] += part * sent
            self._ledger.offered[row] += part * self.offered
        return True

    def _step_hop_by_hop(
        self, sent: Array, room: Array, frame_bits: Array | float, start: float, end: float
    ) -> None:
        """What a link is offered depends on the links before it, so sweep until all links agree."""
        link = self.hops.link
        due, prompt = self._far_ends(start, end)
        for sweeps_left in reversed(range(MOST_SWEEPS)):
            arriving, arrived = self._sweep(sent, due, prompt)
            self.offered = self._by_link(arriving)
            admitted, served = self._parts(self.offered + frame_bits, room)
            change = np.abs(admitted - self._admitted).max() + np.abs(served - self._served).max()
            if change < TOLERANCE or not sweeps_left:
                break
            self._admitted = admitted
            self._served = served

        dropped = arriving * (1 - self._admitted)[link]
        held = self._queued + arriving - dropped
        leaving = held * self._served[link]
        randomly_lost = leaving * self._timeline.graph.loss[link]
        self._queued = held - leaving
        self._queued_frames = (self._queued_frames + frame_bits * self._admitted) * (1 - self._served)
        self._add_up_queues()
        if self._is_delayed:
            self._wires.add(end, leaving - randomly_lost, due + prompt * leaving)
        self._admitted = admitted
        self._served = served
        self._enter_in_ledger(start, end, sent, arrived, dropped, randomly_lost)

    def _far_ends(self, start: float, end: float) -> tuple[Array | float, Array]:
        """By hop: the earlier bits that reach its far end in this step, and the part of new ones that do."""
        graph = self._timeline.graph
        in_time = np.maximum(1 - graph.delay / (end - start), 0)
        prompt = (in_time * (1 - graph.loss))[self.hops.link]
        if not self._is_delayed:
            return 0.0, prompt
        self._wires.wait_until(start)
        return self._wires.due(end), prompt

    def _sweep(self, sent: Array, due: Array | float, prompt: Array) -> tuple[Array, Array]:
        """Follow every route from its start. Returns the bits that reach each hop, and each route's end."""
        hops = self.hops
        onward = prompt * self._served[hops.link]
        from_before = due + onward * self._queued
        of_arrivals = onward * self._admitted[hops.link]
        arriving = np.empty(len(hops.link))
        moving = sent[hops.order]
        for depth in hops.depths:
            going_on = moving[: depth.stop - depth.start]
            arriving[depth] = going_on
            going_on *= of_arrivals[depth]
            going_on += from_before[depth]
        arrived = np.empty(len(sent))
        arrived[hops.order] = moving
        return arriving, arrived

    def _parts(self, offered: Array, room: Array) -> tuple[Array, Array]:
        """The part of its offer that each link admits, and the part of all it then holds that it sends."""
        overflow = np.clip(self.queued + offered - room - self._limit, 0, offered)
        admitted = 1 - overflow / np.maximum(offered, 1e-300)
        served = room / np.maximum(self.queued + offered - overflow, room)
        return admitted, served

    def _by_link(self, by_hop: Array) -> Array:
        return np.bincount(self.hops.link, by_hop, len(self.queued)).astype(float, copy=False)

    def _add_up_queues(self) -> None:
        self.queued = self._by_link(self._queued) + self._queued_frames

    def _enter_in_ledger(
        self, start: float, end: float, sent: Array, arrived: Array, dropped: Array, randomly_lost: Array
    ) -> None:
        """`sent` and `arrived` are by subflow, and the losses by hop."""
        ledger = self._ledger
        any_loss = self._is_lossy or dropped.any()
        for row, part in ledger.overlaps(start, end):
            ledger.sent[row, self.subflows] += part * sent
            ledger.arrived[row, self.subflows] += part * arrived
            ledger.offered[row] += part * self.offered
            if any_loss:
                lost = np.bincount(self.hops.route, dropped + randomly_lost, len(sent))
                ledger.lost[row, self.subflows] += part * lost
                ledger.dropped[row] += part * self._by_link(dropped)
                ledger.randomly_lost[row] += part * self._by_link(randomly_lost)
