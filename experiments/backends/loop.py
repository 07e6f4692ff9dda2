"""One rule's control loop in the simulator: its two halves, and the messages between them."""

from collections import deque

import numpy as np

from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Array, Bundles, Paths
from fairwire.protocol.briefs import RuleBrief
from fairwire.topologies.timeline import Phase

from ..planning.job import Job


class Loop:
    def __init__(self, job: Job, rule: RuleBrief, draw: np.random.Generator, now: float = 0.0) -> None:
        self.job, self.rule, self.draw, timeline = job, rule, draw, job.timeline
        self.lanes = np.flatnonzero((np.array(job.rule_names) == rule.name)[timeline.flow_lanes.owner])
        self.owner = owner = timeline.flow_lanes.owner[self.lanes]
        self.agents, self.agent = np.unique(timeline.sources[owner], return_inverse=True)
        weights, demands = (
            timeline.weights[owner] / timeline.weights.max(),
            timeline.demands[owner] / job.unit,
        )
        self.flows = FlowHalf(
            rule.make(), weights, demands, Bundles(np.unique(owner, return_inverse=True)[1])
        )
        self.links = LinkHalf(rule.make(), timeline.graph.capacity / job.unit)
        self.on_the_way: deque[tuple[float, Array]] = deque()
        self.heard_at, self.stepped_at = np.full((2, len(self.agents)), now)
        self.heard = self.price = self.log_shadow_price = np.zeros(len(timeline.graph.ends))

    def enter(self, phase: Phase) -> None:
        self.phase, capacity, active = phase, phase.capacity / self.job.unit, phase.active[self.owner]
        if phase.controller_restarted:
            self.links = LinkHalf(self.rule.make(), capacity)
        self.links.links.capacity, self.paths = capacity, Paths(phase.paths.usage[self.lanes])
        if phase.restarted:
            self.flows.connect(
                self.paths, capacity, active & ~np.isin(self.agents, list(phase.restarted))[self.agent]
            )
        self.flows.connect(self.paths, capacity, active)
        self.flows.scramble(np.isin(self.agents, list(phase.reset))[self.agent], self.draw)
        self.period = np.array([phase.periods.get(node, 0.0) for node in self.agents])

    def set_prices(self, carried: Array, backlog: Array) -> None:
        if self.phase.controller:
            self.price = self.links.step(carried, backlog)
            self.log_shadow_price = self.links.log_shadow_price(self.price)

    def set_rates(self, now: float, step: float) -> None:
        if not self.job.measured:  # no message is ever lost or late
            self.flows.step(self.price)
            return
        if self.phase.controller:
            self.on_the_way.append((now + self.phase.price_delay - step / 2, self.price.copy()))
        while self.on_the_way and self.on_the_way[0][0] <= now:
            self.heard = self.on_the_way.popleft()[1]
            self.heard_at[self.draw.random(len(self.agents)) >= self.phase.price_loss] = now
        stepping = (self.heard_at == now) & (now - self.stepped_at >= self.period - step / 2)
        self.stepped_at[stepping] = now
        self.flows.step(self.heard, stepping[self.agent])
        self.flows.back_off((now - self.heard_at)[self.agent], step, self.job.round_seconds)
