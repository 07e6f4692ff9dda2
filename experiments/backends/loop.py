"""One rule's control loop in the simulator.

    loads and queues ──▶ link half ──▶ prices ──▶ `delivery.py` ──▶ flow half, in `senders.py` ──▶ rates

The halves are the same code that the controller and the agents run on packets.
"""

import zlib
from dataclasses import replace

import numpy as np

from fairwire.fairness.halves import LinkHalf
from fairwire.fairness.paths import Array, Mask
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.phases import continued
from fairwire.topologies.timeline import Phase

from ..planning.job import Job
from .delivery import Delivery
from .senders import Senders


class Loop:
    """Plays the controller and the agents of one rule.

    Call `enter` for each phase. In each round, call `set_prices` and then `set_rates`. The new rates are then
    in the flow halves of `senders`.
    """

    def __init__(self, job: Job, rule: RuleConfig, now: float = 0.0) -> None:
        timeline = job.timeline
        graph = timeline.graph
        self.job = job
        self.rule = rule

        # The controller.
        self.link_half = LinkHalf(rule.make(), graph.capacity / job.unit)
        self.price = np.zeros(len(graph.ends))
        self.log_shadow_price = np.zeros(len(graph.ends))

        # The senders.
        owner = timeline.flow_subflows.owner
        flow_follows_rule = np.array(job.rule_names) == rule.name
        follows_rule = flow_follows_rule[owner]
        self.senders = self._first_senders(follows_rule)

        # The messages between them.
        rule_seed = zlib.crc32(rule.name.encode())
        draw = np.random.default_rng([job.seed, rule_seed])
        loss_draw, self._reset_draw = draw.spawn(2)
        sources = timeline.source_numbers[owner[follows_rule]]
        is_agent = np.zeros(len(graph.nodes), bool)
        is_agent[sources] = True
        self.delivery = Delivery(job, is_agent, loss_draw, now)

    def _first_senders(self, follows_rule: Mask) -> list[Senders]:
        """Return the senders of these subflows. It is a list because `TransferLoop` adds others later."""
        return [Senders(self.job, self.rule, np.flatnonzero(follows_rule))]

    def take_totals(self, rule: RuleConfig) -> None:
        """Go on with the same rule under new totals. Both halves keep their memory."""
        self.rule = rule
        self.link_half.rule = rule.make()
        for senders in self.senders:
            senders.half.rule = rule.make()

    def enter(self, phase: Phase) -> None:
        """Take a new phase's capacities, paths and faults.

        A restarted controller has forgotten everything. An agent that is reset gets rates drawn at random.
        """
        self.phase = phase
        capacity = phase.capacity / self.job.unit
        if phase.controller_restarted:
            self.link_half = LinkHalf(self.rule.make(), capacity)
        self.link_half.links.capacity = capacity

        for senders in self.senders:
            senders.connect(phase)
            if phase.reset:
                [draw] = self._reset_draw.spawn(1)
                is_reset = senders.starting_at(phase.reset)
                senders.half.scramble(is_reset, draw)
        self.delivery.enter(phase)

    def set_capacity(self, capacity: Array) -> None:
        """Tell both halves the links' present bit/s, where those change within a phase."""
        self.phase = replace(continued(self.phase), capacity=capacity)
        self.link_half.links.capacity = capacity / self.job.unit
        for senders in self.senders:
            senders.connect(self.phase)

    def set_prices(self, carried: Array, backlog: Array) -> None:
        """Let the link half price each link's traffic and queue, unless the controller is down.

        `carried` is in the rules' unit, and `backlog` is in rounds of work.
        """
        if self.phase.controller:
            self.price = self.link_half.step(carried, backlog)
            self.log_shadow_price = self.link_half.log_shadow_price(self.price)

    def set_rates(self, now: float, seconds: float) -> None:
        """Let the agents hear the prices that reach them in a round of this length, and answer them.

        An agent that has heard nothing for too long backs off.
        """
        delivery = self.delivery
        if delivery.is_immediate:
            delivery.deliver_to_all(self.price, now)
            for senders in self.senders:
                senders.half.step(self.price)
            return

        delivery.deliver(self.price, now, seconds)
        is_stepping = delivery.choose_stepping_nodes(now, seconds)
        for senders in self.senders:
            if delivery.prices is not None:
                senders.half.step(delivery.prices, is_stepping[senders.nodes])
            silent_seconds = now - delivery.heard_at[senders.nodes]
            senders.half.back_off(silent_seconds, seconds, self.job.round_seconds)

    def state(self) -> Array | None:
        """Return all that the rule remembers, as one array; or None if chance or the clock plays a part."""
        if not self.delivery.is_immediate:
            return None
        parts = [self.price]
        parts.extend(self.link_half.links.kept.values())
        for senders in self.senders:
            parts.append(senders.half.rates)
            parts.extend(senders.half.flows.kept.values())
        return np.concatenate(parts)
