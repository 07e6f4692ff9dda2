"""One rule's control loop in the simulator: its two halves, and the messages between them."""

import zlib
from collections import deque

import numpy as np

from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Array, Bundles, Mask, Paths
from fairwire.protocol.briefs import RuleBrief
from fairwire.topologies.timeline import Phase

from ..planning.job import Job


class Loop:
    def __init__(self, job: Job, rule: RuleBrief, now: float = 0.0) -> None:
        timeline = job.timeline
        self.job = job
        self.rule = rule
        self.lanes = np.flatnonzero((np.array(job.rule_names) == rule.name)[timeline.flow_lanes.owner])
        self.owner = owner = timeline.flow_lanes.owner[self.lanes]
        self.agents, self.agent = np.unique(timeline.sources[owner], return_inverse=True)
        self.flows = FlowHalf(
            rule.make(),
            job.weights[owner],
            timeline.demands[owner] / job.unit,
            Bundles(np.unique(timeline.rule_flows[self.lanes], return_inverse=True)[1]),
            timeline.finite[owner],
        )
        self.links = LinkHalf(rule.make(), timeline.graph.capacity / job.unit)
        self.on_the_way: deque[tuple[float, Array]] = deque()
        self.heard_at, self.stepped_at = np.full((2, len(self.agents)), now)
        self.heard = self.price = self.log_shadow_price = np.zeros(len(timeline.graph.ends))
        self.lost_a_price = False  # in the last round
        # Losses are drawn for every node, so that a flow which has yet to start changes no other's luck.
        self._nodes = [timeline.graph.number[node] for node in self.agents]
        self._losses, self._resets = np.random.default_rng([job.seed, zlib.crc32(rule.name.encode())]).spawn(
            2
        )

    def take_totals(self, rule: RuleBrief) -> None:
        """Go on with the same rule under new totals. Both halves keep their memory."""
        self.rule = rule
        self.flows.rule = rule.make()
        self.links.rule = rule.make()

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        capacity = phase.capacity / self.job.unit
        active = phase.active[self.owner]
        if phase.controller_restarted:
            self.links = LinkHalf(self.rule.make(), capacity)
        self.links.links.capacity = capacity
        self.paths = Paths(phase.paths.usage[self.lanes])
        if phase.restarted:
            self.flows.connect(self.paths, capacity, active & ~self._lanes_at(phase.restarted))
        self.flows.connect(self.paths, capacity, active)
        if phase.reset:
            self.flows.scramble(self._lanes_at(phase.reset), self._resets.spawn(1)[0])
        self.period = np.array([phase.periods.get(node, 0.0) for node in self.agents])
        # In lock step a round waits for its prices, so they are never a round late.
        self.delay = 0.0 if self.job.declared else phase.price_delay
        self.flawless = phase.controller and not (phase.price_loss or self.delay or self.period.any())

    def set_prices(self, carried: Array, backlog: Array, new_transfer: Mask) -> None:
        if self.phase.controller:
            self.price = self.links.step(carried, backlog, new_transfer)
            self.log_shadow_price = self.links.log_shadow_price(self.price)

    def set_rates(self, now: float, step: float) -> None:
        self.lost_a_price = False
        if self.flawless and not self.on_the_way:
            self.heard_at[:] = self.stepped_at[:] = now
            self.flows.step(self.price)
            return
        if self.phase.controller:
            self.on_the_way.append((now + self.delay - step / 2, self.price.copy()))
        while self.on_the_way and self.on_the_way[0][0] <= now:
            self.heard = self.on_the_way.popleft()[1]
            luck = self._losses.random(len(self.job.timeline.graph.nodes))[self._nodes]
            self.heard_at[luck >= self.phase.price_loss] = now
            self.lost_a_price = bool((luck < self.phase.price_loss).any())
        stepping = (self.heard_at == now) & (now - self.stepped_at >= self.period - step / 2)
        self.stepped_at[stepping] = now
        self.flows.step(self.heard, stepping[self.agent])
        self.flows.back_off((now - self.heard_at)[self.agent], step, self.job.round_seconds)

    def _lanes_at(self, nodes: frozenset[str]) -> Mask:
        return np.isin(self.agents, list(nodes))[self.agent]
