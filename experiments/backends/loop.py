"""One rule's control loop in the simulator: its two halves, and the messages between them."""

import zlib
from collections import deque

import numpy as np

from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Array, Index, Mask, Paths, Subflows
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.timeline import Phase

from ..planning.job import Job


class Senders:
    """Some subflows of one rule, with its flow half."""

    def __init__(self, job: Job, rule: RuleConfig, subflows: Index) -> None:
        timeline = job.timeline
        self.subflows = subflows
        self._unit = job.unit
        self._graph = timeline.graph
        self._owner = timeline.flow_subflows.owner[subflows]
        self.nodes = timeline.source_numbers[self._owner]
        _, flows = np.unique(timeline.rule_flows[subflows], return_inverse=True)
        self.half = FlowHalf(
            rule.make(),
            job.weights[self._owner],
            timeline.demands[self._owner] / job.unit,
            Subflows(flows),
            timeline.finite[self._owner],
        )

    def connect(self, phase: Phase) -> None:
        paths = Paths(phase.paths.usage[self.subflows])
        capacity = phase.capacity / self._unit
        active = phase.active[self._owner]
        if phase.restarted:
            self.half.connect(paths, capacity, active & ~self.at(phase.restarted))
        self.half.connect(paths, capacity, active)

    def at(self, nodes: frozenset[str]) -> Mask:
        """Which of the subflows start at one of these nodes."""
        return np.isin(self.nodes, [self._graph.number[node] for node in nodes])


class Loop:
    def __init__(self, job: Job, rule: RuleConfig, now: float = 0.0) -> None:
        timeline = job.timeline
        self.job = job
        self.rule = rule
        self.links = LinkHalf(rule.make(), timeline.graph.capacity / job.unit)
        owner = timeline.flow_subflows.owner
        own_subflows = (np.array(job.rule_names) == rule.name)[owner]
        # If a channel's rate follows from the last prices alone, it need not be worked out while it is idle.
        can_skip = self.links.rule.transfers_follow_prices and not any(map(_has_faults, timeline.phases))
        self._on_demand = own_subflows & timeline.finite[owner] & can_skip
        always = np.flatnonzero(own_subflows & ~self._on_demand)
        self._always = [Senders(job, rule, always)] if len(always) else []
        self.senders = self._always

        nodes = len(timeline.graph.nodes)
        self._is_agent = np.bincount(timeline.source_numbers[owner[own_subflows]], minlength=nodes) > 0
        self._on_the_way: deque[tuple[float, Array]] = deque()  # prices, each with the time it is heard
        self._heard_at = np.full(nodes, now)
        self._stepped_at = np.full(nodes, now)
        self._heard: Array | None = None
        self.price = np.zeros(len(timeline.graph.ends))
        self.log_shadow_price = np.zeros(len(timeline.graph.ends))
        self.lost_a_price = False  # in the last round
        draw = np.random.default_rng([job.seed, zlib.crc32(rule.name.encode())])
        self._losses, self._resets = draw.spawn(2)

    def take_totals(self, rule: RuleConfig) -> None:
        """Go on with the same rule under new totals. Both halves keep their memory."""
        self.rule = rule
        self.links.rule = rule.make()
        for senders in self.senders:
            senders.half.rule = rule.make()

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        capacity = phase.capacity / self.job.unit
        if phase.controller_restarted:
            self.links = LinkHalf(self.rule.make(), capacity)
        self.links.links.capacity = capacity
        for senders in self.senders:
            senders.connect(phase)
            if phase.reset:
                senders.half.scramble(senders.at(phase.reset), self._resets.spawn(1)[0])
        self._period = np.array([phase.periods.get(node, 0.0) for node in self.job.timeline.graph.nodes])
        # In lock step a round waits for its prices, so they are never a round late.
        self._delay = 0.0 if self.job.declared else phase.price_delay
        self._flawless = phase.controller and not (phase.price_loss or self._delay or self._period.any())

    def watch(self, subflows: Index) -> None:
        """Of the channels that may be skipped, work out the rates of only these subflows from now on."""
        self.senders = self._always
        subflows = subflows[self._on_demand[subflows]]
        if len(subflows):
            channels = Senders(self.job, self.rule, subflows)
            channels.connect(self.phase)
            if self._heard is not None:
                channels.half.step(self._heard)
            self.senders = [*self._always, channels]

    def set_prices(self, carried: Array, backlog: Array, new_transfer: Mask | bool) -> None:
        if self.phase.controller:
            self.price = self.links.step(carried, backlog, new_transfer)
            self.log_shadow_price = self.links.log_shadow_price(self.price)

    def set_rates(self, now: float, seconds: float) -> None:
        """Let the agents hear the prices that reach them in a round of this length, and answer them."""
        self.lost_a_price = False
        if self._flawless and not self._on_the_way:
            self._heard = self.price
            self._heard_at[:] = now
            self._stepped_at[:] = now
            for senders in self.senders:
                senders.half.step(self.price)
            return
        self._deliver_prices(now, seconds)
        rested = now - self._stepped_at >= self._period - seconds / 2
        stepping = (self._heard_at == now) & rested
        self._stepped_at[stepping] = now
        for senders in self.senders:
            if self._heard is not None:
                senders.half.step(self._heard, stepping[senders.nodes])
            senders.half.back_off((now - self._heard_at)[senders.nodes], seconds, self.job.round_seconds)

    def state(self) -> Array | None:
        """All that the rule remembers, as one array; None while chance or the clock plays a part."""
        if not self._flawless or self._on_the_way:
            return None
        parts = [self.price, *self.links.links.kept.values()]
        for senders in self.senders:
            parts += [senders.half.rates, *senders.half.flows.kept.values()]
        return np.concatenate(parts)

    def _deliver_prices(self, now: float, seconds: float) -> None:
        if self.phase.controller:
            self._on_the_way.append((now + self._delay - seconds / 2, self.price.copy()))
        while self._on_the_way and self._on_the_way[0][0] <= now:
            _, self._heard = self._on_the_way.popleft()
            # Every node has a draw, so that a flow which has yet to start changes no other's luck.
            lost = self._losses.random(len(self._heard_at)) < self.phase.price_loss
            self._heard_at[~lost] = now
            self.lost_a_price = bool((lost & self._is_agent).any())


def _has_faults(phase: Phase) -> bool:
    """Whether an agent may miss prices in this phase, or lose its state."""
    messages = phase.price_loss or phase.price_delay or not phase.controller
    return bool(messages or phase.periods or phase.reset or phase.restarted or phase.dead)
