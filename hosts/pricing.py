"""One rule's flows on one host: from the price messages that reach them to their rates."""

import numpy as np

from fairwire.fairness.halves import FlowHalf
from fairwire.fairness.paths import Array, Index, Paths, Subflows
from fairwire.protocol import wire
from fairwire.protocol.configs import AgentConfig, RuleConfig
from fairwire.protocol.updates import AgentUpdate


class PricedFlows:
    def __init__(self, config: AgentConfig, rule: RuleConfig, now: float) -> None:
        self.name = rule.name
        self.dilation = config.dilation
        self.places = [k for k, flow in enumerate(config.flows) if flow.rule == rule.name]  # in the config
        flows = [config.flows[k] for k in self.places]
        self.numbers, self.round_seconds = np.array([flow.number for flow in flows]), config.round_seconds
        weights, demands = np.array([(flow.weight, flow.demand) for flow in flows]).T
        self.half = FlowHalf(
            rule.make(),
            weights,
            demands,
            Subflows(np.unique([flow.parent_flow for flow in flows], return_inverse=True)[1]),
            finite=np.array([flow.transport.finite for flow in flows]),
        )
        self.rounds = np.full(len(flows), wire.NO_ROUND)  # the last that each flow has heard
        self._routes: list[list[int]] = [[] for _ in flows]
        self._price = np.zeros(config.link_numbers + 1)  # the last is for NO_PATH
        self._capacity = np.ones(config.link_numbers)
        self._layouts: dict[int, tuple[bytes, Index]] = {}  # of each message, by its first flow
        self._news, self._heard_at = np.zeros(len(flows), bool), np.full(len(flows), now, float)
        self._update, self._changed, self._scramble = AgentUpdate(frozenset()), True, False
        self._stepped_at, self._draw = -np.inf, np.random.default_rng(config.seed)

    def apply_updates(self, update: AgentUpdate) -> None:
        self._update, self._changed = update, True
        self._scramble |= update.scramble

    def hear(self, round_number: int, hops: np.ndarray, now: float) -> None:
        """Take in one price message."""
        layout = hops.view(np.uint64)[::2].tobytes()  # all but the prices
        first = int(hops["flow"][0])
        if self._layouts.get(first, (b"",))[0] != layout:
            real = hops[hops["link"] != wire.NO_PATH]
            flows = self.numbers.searchsorted(np.unique(hops["flow"]))
            overtaken = set(flows.tolist())
            self._layouts = {
                k: old for k, old in self._layouts.items() if overtaken.isdisjoint(old[1].tolist())
            }
            self._layouts[first], self._changed = (layout, flows), True
            self._capacity[real["link"]] = real["capacity"]
            for k in flows:
                self._routes[k] = real["link"][real["flow"] == self.numbers[k]].tolist()
        self._price.put(hops["link"], hops["price"], mode="clip")
        addressed = self._layouts[first][1]
        self._news[addressed] = round_number != wire.PATHS_ONLY
        self._heard_at[addressed] = now
        self.rounds[addressed] = round_number

    def decide(self, now: float, elapsed: float) -> Array:
        """Apply the rule's flow half to what has been heard, and return the rates."""
        half = self.half
        if self._changed:
            sending = np.isin(self.numbers, list(self._update.sending))
            half.connect(Paths.of(self._routes, len(self._capacity)), self._capacity.copy(), sending)
        if self._scramble:
            half.scramble(half.active, self._draw)
        elif (
            self._news.any()
            and now - self._stepped_at >= self._update.period - min(elapsed, self.round_seconds) / 2
        ):
            half.step(self._price[:-1], None if self._news.all() else self._news)
            self._news[:], self._stepped_at = False, now
        else:
            slow = self.dilation
            half.back_off((now - self._heard_at) / slow, elapsed / slow, self.round_seconds / slow)
        self._changed = self._scramble = False
        return half.rates
