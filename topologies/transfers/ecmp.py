"""Channels under ECMP. A channel has several equal paths, and each transfer's hash chooses one of them.

The paths need not be equally likely. Each switch picks evenly among its next links, so a path that passes two
switches with two choices each takes a quarter of the transfers.
"""

import random
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness.paths import Array, Index

from ..fields import MAX_PATHS
from ..searching import PathSearch, Route
from ..searching_multipath import equal_cost_paths
from .channels import Transfers

if TYPE_CHECKING:
    from ..timeline import Timeline


def paths_per_channel(timeline: "Timeline", most_subflows: int) -> int:
    """Return how many paths each shared channel may have, if there are to be `most_subflows` in all."""
    shared_channels = int(timeline.channels.shared.sum())
    other_traffic = len(timeline.traffic) - shared_channels
    spare_subflows = most_subflows - other_traffic
    paths = spare_subflows // max(shared_channels, 1)
    return min(max(paths, 1), MAX_PATHS)


def channel_paths(search: PathSearch, source: int, key: int, most_paths: int) -> list[Route]:
    """Return the path that `key` is hashed onto, and then others of equal cost, up to `most_paths` in all."""
    hashed = search.hashed_path(source, key)
    if not hashed:
        return []
    equal_routes = equal_cost_paths(search, source, key)
    others = [route for route in equal_routes if route != hashed]
    if len(others) >= most_paths:
        others = random.Random(key).sample(others, most_paths - 1)
    return [hashed, *others]


def subflow_chances(timeline: "Timeline", routes_by_flow: list[list[Route]]) -> Array:
    """Return, for each of the flows' subflows, the part of its channel's transfers that take it."""
    subflows = timeline.flow_subflows
    chances = np.ones(len(subflows.owner))
    has_a_choice = timeline.carries_transfers & (subflows.size > 1)
    for channel in np.flatnonzero(has_a_choice).tolist():
        chances[subflows.paths(channel)] = _hash_chances(routes_by_flow[channel])
    return chances


def hashed_subflows(timeline: "Timeline", transfers: Transfers) -> Index:
    """Return the subflow that each transfer's hash chooses among those of its channel."""
    subflows = timeline.flow_subflows
    first = subflows.first[transfers.channel]
    last = first + subflows.size[transfers.channel] - 1
    # Laid end to end, the chances give each subflow an interval. A hash is a point among its channel's.
    interval_starts = np.append(0, timeline.subflow_chances.cumsum())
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
