"""Where a network's nodes go on a map."""

import re
from typing import Any

import networkx as nx
import numpy as np

from fairwire.topologies import Scenario

MOSTLY = 0.7  # of the nodes must have positions, for those to be used
MOST_SPRUNG = 400  # nodes; more go on a circle
TIERS = ("host|server", "leaf|edge|tor", "agg", "spine|core")  # a fabric's levels, by their usual names
GAP = 0.15  # between separate networks, each 1 wide


def layout(scenario: Scenario) -> dict[str, Any]:
    graph = nx.Graph((link.source, link.target) for link in scenario.links)
    places = {node: np.array(place) for node, place in scenario.positions.items()}
    if len(places) >= MOSTLY * len(graph):
        middle = np.mean(list(places.values()), axis=0)
        for node in sorted(graph.nodes - places.keys()):  # beside its neighbours
            near = np.mean([places[other] for other in graph[node] if other in places] or [middle], axis=0)
            places[node] = near + 0.15 * (near - middle)
        return places
    if len(graph) > MOST_SPRUNG:
        return dict(nx.circular_layout(graph))
    parts = [normalised(_connected(graph.subgraph(part))) for part in nx.connected_components(graph)]
    return {
        node: np.add(place, (k * (1 + GAP), 0))
        for k, part in enumerate(parts)
        for node, place in part.items()
    }


def normalised(places: dict[str, Any]) -> dict[str, Any]:
    """From 0, and at most 1 wide and high."""
    points = np.array(list(places.values()), float)
    points -= points.min(axis=0)
    return dict(zip(places, points / (points.max() or 1), strict=True))


def _connected(graph: nx.Graph) -> dict[str, Any]:
    if nx.is_tree(graph) and max(degree for _, degree in graph.degree) <= 2:
        end = min(node for node, degree in graph.degree if degree == 1)
        return {node: (k, 0) for k, node in enumerate(nx.dfs_preorder_nodes(graph, end))}
    tiers = [sorted(node for node in graph if re.match(rf"(?i)({names})\W?\d", node)) for names in TIERS]
    if sum(map(len, tiers := [tier for tier in tiers if tier])) == len(graph) and len(tiers) > 1:
        return {
            node: ((k + 0.5) / len(tier), 0.8 * level / len(tiers))
            for level, tier in enumerate(tiers)
            for k, node in enumerate(tier)
        }
    points = np.array(list((found := nx.kamada_kawai_layout(graph)).values()))
    return dict(zip(found, points @ np.linalg.svd(points)[2].T, strict=True))  # the long way across
