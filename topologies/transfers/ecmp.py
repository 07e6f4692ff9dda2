"""Channels under ECMP. A channel has several equal paths, and each transfer's hash chooses one of them.

The paths need not be equally likely. Each switch picks evenly among its next links, so a path that passes two
switches with two choices each takes a quarter of the transfers.
"""

import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask, Subflows

from ..fields import MAX_PATHS
from ..multipath.searching import equal_cost_paths
from ..routing import RouteRequest
from ..searching import PathSearch, Route
from .channels import Transfers


@dataclass(frozen=True, kw_only=True)
class ChannelRequest(RouteRequest):
    """Asks for the paths that a channel's transfers are hashed onto."""

    key: int
    most_paths: int

    def find_routes(self, search: PathSearch, source: int) -> list[Route]:
        """Return the path that the channel itself is hashed onto, and then others of equal cost."""
        hashed = search.hashed_path(source, self.key)
        if not hashed:
            return []
        equal_routes = equal_cost_paths(search, source, self.key)
        others = [route for route in equal_routes if route != hashed]
        if len(others) >= self.most_paths:
            others = random.Random(self.key).sample(others, self.most_paths - 1)
        return [hashed, *others]

    def spare_routes(self, routes: list[Route], detours: list[Route]) -> Iterator[Route]:
        """Hash the transfers of a broken path onto those that are left, even if they are in use."""
        return cycle(detours)


def paths_per_channel(shared_channels: int, flow_count: int, most_subflows: int) -> int:
    """Return how many paths each shared channel may have, if there are to be `most_subflows` in all."""
    other_flows = flow_count - shared_channels
    spare_subflows = most_subflows - other_flows
    paths = spare_subflows // max(shared_channels, 1)
    return min(max(paths, 1), MAX_PATHS)


def subflow_chances(subflows: Subflows, is_channel: Mask, routes_by_flow: list[list[Route]]) -> Array:
    """Return, for each of the flows' subflows, the part of its channel's transfers that take it."""
    chances = np.ones(len(subflows.owner))
    has_a_choice = is_channel & (subflows.size > 1)
    for channel in np.flatnonzero(has_a_choice).tolist():
        chances[subflows.paths(channel)] = _hash_chances(routes_by_flow[channel])
    return chances


def hashed_subflows(subflows: Subflows, chances: Array, transfers: Transfers) -> Index:
    """Return the subflow that each transfer's hash chooses among those of its channel."""
    first = subflows.first[transfers.channel]
    last = first + subflows.size[transfers.channel] - 1
    # Laid end to end, the chances give each subflow an interval. A hash is a point among its channel's.
    interval_starts = np.append(0, chances.cumsum())
    points = interval_starts[first] + transfers.hash
    chosen = interval_starts.searchsorted(points, "right") - 1
    return np.clip(chosen, first, last)


def _hash_chances(routes: list[Route]) -> list[float]:
    """Return how likely each of a channel's paths is, if every switch picks evenly among its next links."""
    next_links: dict[Route, set[int]] = defaultdict(set)  # by the links that lead up to them
    for route in routes:
        for hop, link in enumerate(route):
            next_links[route[:hop]].add(link)
    chances = []
    for route in routes:
        one_in = 1
        for hop in range(len(route)):
            choices = next_links[route[:hop]]
            one_in *= len(choices)
        chances.append(1 / one_in)
    return chances
