"""Each rule's link half, and the messages that tell each host the prices on its own paths."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fairwire.fairness.halves import LinkHalf
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.configs import ControllerConfig, RuleConfig
from fairwire.protocol.updates import NewTotals
from fairwire.topologies.searching import Route

PriceFrame = tuple[int, bytes]  # a node, and an Ethernet frame for its host


class Hop(NamedTuple):
    """Holds one record of `wire.HOP`, while a message is being laid out."""

    flow: int
    link: int
    capacity: float
    price: float = 0.0


class Pricer:
    """Computes one rule's prices, and packs them for the hosts whose flows follow that rule."""

    def __init__(self, config: ControllerConfig, rule: RuleConfig, capacity: Array) -> None:
        self.half = LinkHalf(rule.make(), capacity)
        self.price = np.zeros(len(capacity))
        self._rule_name = rule.name
        self._source_nodes: dict[int, int] = {}  # of the flows that follow this rule
        for flow, route_config in enumerate(config.routes):
            if route_config.rule == rule.name:
                self._source_nodes[flow] = config.graph.number[route_config.request.source]
        self._messages: list[tuple[int, np.ndarray]] = []  # each one's node, and its hops

    def take_totals(self, totals: NewTotals) -> None:
        """Build the rule anew for the new totals. The links keep their memory."""
        for rule in totals.rules:
            if rule.name == self._rule_name:
                self.half.rule = rule.make()

    def lay_out(self, routes_by_flow: list[list[Route]], capacity: Array) -> None:
        """Take new paths and capacities, and prepare the messages, so that a round only fills in prices.

        A message holds whole paths, and all of a flow's if they fit, so that one loss spoils no other.
        """
        self.half.links.capacity = capacity
        groups_by_node: dict[int, list[list[Hop]]] = defaultdict(list)
        first_subflow = 0
        for flow, routes in enumerate(routes_by_flow):
            if flow in self._source_nodes:
                node = self._source_nodes[flow]
                groups_by_node[node] += _hop_groups(first_subflow, routes, capacity)
            first_subflow += len(routes)

        self._messages = []
        for node, groups in groups_by_node.items():
            for hops in _fill_messages(groups):
                self._messages.append((node, np.array(hops, wire.HOP)))

    def step(self, offered: Array, backlog: Array) -> None:
        """Play one round of the rule's link half."""
        self.price = self.half.step(offered, backlog)

    def frames(self, round_number: int) -> list[PriceFrame]:
        """Return the frames that carry the present prices."""
        # NO_PATH is beyond every link, so clipping gives it the 0 that is appended here.
        padded_price = np.append(self.price, 0.0)
        frames = []
        for node, hops in self._messages:
            hops["price"] = padded_price.take(hops["link"], mode="clip")
            frame = wire.price_frame(node, round_number, hops)
            frames.append((node, frame))
        return frames


def _path_hops(subflow: int, route: Route, capacity: Array) -> list[Hop]:
    """Return a hop for each link of a path, or the one hop that says that there is no path."""
    if not route:
        return [Hop(subflow, wire.NO_PATH, capacity=0.0)]
    return [Hop(subflow, link, capacity[link]) for link in route]


def _hop_groups(first_subflow: int, routes: list[Route], capacity: Array) -> list[list[Hop]]:
    """Return one flow's hops, in groups that must each stay within one message.

    All its paths are one group if they fit in a message. Otherwise each path is a group.
    """
    hops_by_path = []
    all_hops = []
    for subflow, route in enumerate(routes, first_subflow):
        hops = _path_hops(subflow, route, capacity)
        hops_by_path.append(hops)
        all_hops.extend(hops)
    if len(all_hops) <= wire.MAX_HOPS:
        return [all_hops]
    return hops_by_path


def _fill_messages(groups: list[list[Hop]]) -> list[list[Hop]]:
    """Put the groups into messages in their order, and begin a new message when a group does not fit."""
    messages = []
    message: list[Hop] = []
    for hops in groups:
        if len(message) + len(hops) > wire.MAX_HOPS:
            messages.append(message)
            message = []
        message.extend(hops)
    messages.append(message)
    return messages
