"""Each rule's link half, and the messages that tell each host the prices on its own paths."""

from collections import defaultdict
from itertools import accumulate, chain

import numpy as np

from fairwire.fairness.halves import LinkHalf
from fairwire.fairness.paths import Array, Mask
from fairwire.protocol import wire
from fairwire.protocol.configs import ControllerConfig, RuleConfig
from fairwire.protocol.updates import NewTotals
from fairwire.topologies.searching import Route


class Pricer:
    """One rule's prices."""

    def __init__(self, config: ControllerConfig, rule: RuleConfig, capacity: Array) -> None:
        self.half, self.price = LinkHalf(rule.make(), capacity), np.zeros(len(capacity))
        self._name = rule.name
        self._hosts = {
            j: config.graph.number[flow.request.source]
            for j, flow in enumerate(config.routes)
            if flow.rule == rule.name
        }
        self._messages: list[tuple[int, np.ndarray]] = []

    def take_totals(self, totals: NewTotals) -> None:
        for rule in totals.rules:
            if rule.name == self._name:
                self.half.rule = rule.make()

    def lay_out(self, routes_by_flow: list[list[Route]], capacity: Array) -> None:
        """A message holds whole paths, and all of a flow's if they fit, so one loss spoils no other."""
        self.half.links.capacity = capacity
        parts: dict[int, list[list[tuple[int, int, float, float]]]] = defaultdict(lambda: [[]])
        firsts = [0, *accumulate(map(len, routes_by_flow))]
        for j, node in self._hosts.items():
            paths = [
                [(subflow, i, capacity[i], 0.0) for i in route] or [(subflow, wire.NO_PATH, 0.0, 0.0)]
                for subflow, route in enumerate(routes_by_flow[j], firsts[j])
            ]
            together = list(chain(*paths))
            for hops in [together] if len(together) <= wire.MAX_HOPS else paths:
                if len(parts[node][-1]) + len(hops) > wire.MAX_HOPS:
                    parts[node].append([])
                parts[node][-1] += hops
        self._messages = [(node, np.array(hops, wire.HOP)) for node, own in parts.items() for hops in own]

    def step(self, offered: Array, backlog: Array, new_transfer: Mask) -> None:
        """One round of the rule's link half."""
        self.price = self.half.step(offered, backlog, new_transfer)

    def frames(self, round_number: int) -> list[tuple[int, bytes]]:
        """The present prices as frames, each with its node."""
        padded = np.append(self.price, 0.0)  # for NO_PATH
        for _, hops in self._messages:
            hops["price"] = padded.take(hops["link"], mode="clip")
        return [(node, wire.price_frame(node, round_number, hops)) for node, hops in self._messages]
