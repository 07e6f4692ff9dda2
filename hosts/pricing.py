"""One rule's flows on one host: from the price messages that reach them to their rates."""

from typing import NamedTuple

import numpy as np

from fairwire.fairness.halves import FlowHalf
from fairwire.fairness.paths import Array, Index, Paths, Subflows
from fairwire.protocol import wire
from fairwire.protocol.configs import AgentConfig, FlowConfig, RuleConfig
from fairwire.protocol.updates import AgentUpdate


class Layout(NamedTuple):
    """Holds the part of a price message that stays the same from round to round."""

    paths_and_capacities: bytes
    flows: Index  # those that the message is for, as positions in `PricedFlows.numbers`


class PricedFlows:
    """Runs a rule's flow half for those of a host's flows that follow the rule."""

    def __init__(self, config: AgentConfig, rule: RuleConfig, now: float) -> None:
        self.rule_name = rule.name
        self.dilation = config.dilation
        self.round_seconds = config.round_seconds

        self.indices: list[int] = []  # of these flows, among all of the agent's
        flows = []
        for index, flow in enumerate(config.flows):
            if flow.rule == rule.name:
                self.indices.append(index)
                flows.append(flow)
        self.numbers = np.array([flow.number for flow in flows])  # on the wire, in rising order
        self.half = _make_flow_half(rule, flows)

        # What the price messages have said of each link.
        self._price = np.zeros(config.link_numbers + 1)  # the last place takes the price of NO_PATH
        self._capacity = np.ones(config.link_numbers)

        # What each flow has heard.
        flow_count = len(flows)
        self.heard_rounds = np.full(flow_count, wire.NO_ROUND)
        self._heard_at = np.full(flow_count, now, float)
        self._has_new_prices = np.zeros(flow_count, bool)
        self._routes: list[list[int]] = [[] for _ in flows]
        self._layouts: dict[int, Layout] = {}  # of each message, by the number of its first flow

        self._update = AgentUpdate(sending=frozenset())
        self._must_connect = True  # the flow half has yet to learn of new paths, capacities or senders
        self._must_scramble = False
        self._stepped_at = -np.inf
        self._random = np.random.default_rng(config.seed)

    def apply_updates(self, update: AgentUpdate) -> None:
        """Note an update from the harness. It takes effect in the next call of `decide`."""
        self._update = update
        self._must_connect = True
        if update.scramble:
            self._must_scramble = True

    def hear(self, round_number: int, hops: np.ndarray, now: float) -> None:
        """Take in one price message."""
        first_flow = int(hops["flow"][0])
        paths_and_capacities = _without_prices(hops)
        layout = self._layouts.get(first_flow)
        if layout is None or layout.paths_and_capacities != paths_and_capacities:
            addressed_flows = self.numbers.searchsorted(np.unique(hops["flow"]))
            layout = Layout(paths_and_capacities, addressed_flows)
            self._remember_layout(first_flow, layout)
            self._learn_paths(addressed_flows, hops)

        self._price.put(hops["link"], hops["price"], mode="clip")
        self._has_new_prices[layout.flows] = round_number != wire.PATHS_ONLY
        self._heard_at[layout.flows] = now
        self.heard_rounds[layout.flows] = round_number

    def decide(self, now: float, elapsed: float) -> Array:
        """Apply the rule's flow half to what has been heard, and return the rates."""
        if self._must_connect:
            self._connect()
        if self._must_scramble:
            self.half.scramble(self.half.active, self._random)
        elif self._has_new_prices.any() and self._period_is_over(now, elapsed):
            self._step(now)
        else:
            self._back_off(now, elapsed)
        self._must_connect = False
        self._must_scramble = False
        return self.half.rates

    def _remember_layout(self, first_flow: int, layout: Layout) -> None:
        """Keep a message's layout, and forget the earlier layouts that held any of its flows."""
        flows = set(layout.flows.tolist())
        for old_first_flow, old_layout in list(self._layouts.items()):
            if not flows.isdisjoint(old_layout.flows.tolist()):
                del self._layouts[old_first_flow]
        self._layouts[first_flow] = layout

    def _learn_paths(self, flows: Index, hops: np.ndarray) -> None:
        """Read from a message the paths of these flows, and the capacities of their links."""
        real_hops = hops[hops["link"] != wire.NO_PATH]
        links = real_hops["link"]
        self._capacity[links] = real_hops["capacity"]
        for flow in flows:
            on_path = real_hops["flow"] == self.numbers[flow]
            self._routes[flow] = links[on_path].tolist()
        self._must_connect = True

    def _connect(self) -> None:
        """Tell the flow half the paths, their capacities, and which flows send."""
        sending = np.isin(self.numbers, list(self._update.sending))
        paths = Paths.of(self._routes, len(self._capacity))
        self.half.connect(paths, self._capacity.copy(), sending)

    def _period_is_over(self, now: float, elapsed: float) -> bool:
        """Tell whether the flows may step again, if the scenario limits how often they do.

        They step on the prices that come nearest to the end of the period, so up to half a round early.
        """
        early_seconds = min(elapsed, self.round_seconds) / 2
        return now - self._stepped_at >= self._update.period - early_seconds

    def _step(self, now: float) -> None:
        """Play one round of the rule, for the flows that have new prices."""
        link_prices = self._price[:-1]
        if self._has_new_prices.all():
            self.half.step(link_prices)
        else:
            self.half.step(link_prices, self._has_new_prices)
        self._has_new_prices[:] = False
        self._stepped_at = now

    def _back_off(self, now: float, elapsed: float) -> None:
        """Slow the flows that have heard nothing for too long. The flow half counts the scenario's time."""
        silent_seconds = now - self._heard_at
        self.half.back_off(
            silent_seconds / self.dilation,
            elapsed / self.dilation,
            self.round_seconds / self.dilation,
        )


def _make_flow_half(rule: RuleConfig, flows: list[FlowConfig]) -> FlowHalf:
    """Build a rule's flow half for these flows."""
    weights = np.array([flow.weight for flow in flows], float)
    demands = np.array([flow.demand for flow in flows], float)
    parent_flows = [flow.parent_flow for flow in flows]
    _, parents_numbered_from_zero = np.unique(parent_flows, return_inverse=True)
    subflows = Subflows(parents_numbered_from_zero)
    return FlowHalf(rule.make(), weights, demands, subflows)


def _without_prices(hops: np.ndarray) -> bytes:
    """Return the bytes of these hops, less their prices."""
    # A hop is two 64-bit words. The first holds its flow, link and capacity, and the second its price.
    words = hops.view(np.uint64)
    return words[::2].tobytes()
