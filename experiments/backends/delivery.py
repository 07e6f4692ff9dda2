"""How prices travel from the simulator's controller to its agents, and which agents answer them.

Without faults, every agent hears each round's prices at once, and answers them. A phase can change that:

- with `price_delay`, prices arrive some rounds late;
- with `price_loss`, each agent misses some of them;
- with `periods`, an agent answers only every so often;
- without its `controller`, no prices are sent.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.topologies.timeline import Phase

from ..planning.job import Job


class PriceMessage(NamedTuple):
    """Holds one round's prices on their way to the agents."""

    due: float  # the first round from this time on hears them
    prices: Array


class Delivery:
    """Carries one rule's prices to the nodes, and remembers when each node last heard and answered them.

    In each round, call `deliver_to_all` if it `is_immediate`. Otherwise call `deliver`, and then
    `choose_stepping_nodes`. All arrays but the prices are by node.
    """

    def __init__(self, job: Job, is_agent: Mask, draw: np.random.Generator, now: float) -> None:
        """`is_agent` marks the nodes that have flows of the rule, and `draw` decides which lose a price."""
        self._job = job
        self._is_agent = is_agent
        self._draw = draw
        self._on_the_way: deque[PriceMessage] = deque()
        self._stepped_at = np.full(len(is_agent), now)
        self.heard_at = np.full(len(is_agent), now)
        self.prices: Array | None = None  # the last that were delivered
        self.lost_a_price = False  # an agent did, in the last round

    @property
    def is_immediate(self) -> bool:
        """Return whether every agent hears this round's prices, and no others, and answers them."""
        return self._is_flawless and not self._on_the_way

    def enter(self, phase: Phase) -> None:
        """Take a new phase's faults. Prices that are on their way still arrive."""
        self._phase = phase
        nodes = self._job.timeline.graph.nodes
        periods = [phase.periods.get(node, 0.0) for node in nodes]
        self._periods = np.array(periods)  # the least seconds from one step of an agent to its next
        self._delay = phase.price_delay
        if self._job.declared:
            # In lock step a round waits for its prices, so they are never a round late.
            self._delay = 0.0
        may_miss_a_round = phase.price_loss or self._delay or self._periods.any()
        self._is_flawless = phase.controller and not may_miss_a_round

    def deliver_to_all(self, prices: Array, now: float) -> None:
        """Note that every node hears these prices, and answers them."""
        self.prices = prices
        self.lost_a_price = False
        self.heard_at[:] = now
        self._stepped_at[:] = now

    def deliver(self, prices: Array, now: float, round_seconds: float) -> None:
        """Send this round's prices, and deliver those that are due to the nodes that do not lose them."""
        phase = self._phase
        on_the_way = self._on_the_way
        if phase.controller:
            # Taking off half a round rounds the delay to the nearest whole round.
            due = now + self._delay - round_seconds / 2
            on_the_way.append(PriceMessage(due, prices.copy()))

        self.lost_a_price = False
        while on_the_way and on_the_way[0].due <= now:
            message = on_the_way.popleft()
            self.prices = message.prices
            # Every node has a draw, so that a flow which has yet to start changes no other's luck.
            draws = self._draw.random(len(self.heard_at))
            is_lost = draws < phase.price_loss
            self.heard_at[~is_lost] = now
            self.lost_a_price = bool(is_lost[self._is_agent].any())

    def choose_stepping_nodes(self, now: float, round_seconds: float) -> Mask:
        """Return the nodes that have just heard prices and whose period is over, and note that they step."""
        has_heard = self.heard_at == now
        seconds_since_step = now - self._stepped_at
        is_due = seconds_since_step >= self._periods - round_seconds / 2
        is_stepping = has_heard & is_due
        self._stepped_at[is_stepping] = now
        return is_stepping
