"""Where a network's nodes go on a map."""

import re
from typing import Any

import networkx as nx
import numpy as np

from fairwire.topologies import Scenario

Places = dict[str, Any]  # the x and y of each node

MOSTLY = 0.7  # of the nodes must have positions, for those to be used
OUTWARD = 0.15  # a node with no position goes this much further from the middle than its neighbours
MOST_SPRUNG = 400  # nodes that are laid out by springs; more go on a circle
TIERS = ("host|server", "leaf|edge|tor", "agg", "spine|core")  # a fabric's levels, by their usual names
FABRIC_HEIGHT = 0.8  # shared among the tiers of a fabric that is 1 wide
GAP = 0.15  # between separate networks, each 1 wide


def node_places(scenario: Scenario) -> Places:
    """Return a place for every node, from the scenario's own positions if it has enough of them."""
    graph = nx.Graph()
    for link in scenario.links:
        graph.add_edge(link.source, link.target)
    given = {}
    for node, place in scenario.positions.items():
        given[node] = np.array(place)
    if len(given) >= MOSTLY * len(graph):
        return _completed(graph, given)
    if len(graph) > MOST_SPRUNG:
        return dict(nx.circular_layout(graph))
    return _side_by_side(graph)


def normalised(places: Places) -> Places:
    """Return the places moved to begin at 0, and scaled to be at most 1 wide and high."""
    points = np.array(list(places.values()), float)
    points -= points.min(axis=0)
    extent = points.max()
    if extent:
        points /= extent
    return dict(zip(places, points, strict=True))


def _completed(graph: nx.Graph, given: Places) -> Places:
    """Return the given places, with each node that has none beside its neighbours."""
    places = dict(given)
    middle = np.mean(list(given.values()), axis=0)
    for node in sorted(graph.nodes - given.keys()):
        neighbours = [places[other] for other in graph[node] if other in places]
        if not neighbours:
            neighbours = [middle]
        near = np.mean(neighbours, axis=0)
        places[node] = near + OUTWARD * (near - middle)
    return places


def _side_by_side(graph: nx.Graph) -> Places:
    """Lay out each separate network by itself, and put them in a row."""
    places = {}
    for number, nodes in enumerate(nx.connected_components(graph)):
        part = _connected(graph.subgraph(nodes))
        offset = (number * (1 + GAP), 0)
        for node, place in normalised(part).items():
            places[node] = np.add(place, offset)
    return places


def _connected(graph: nx.Graph) -> Places:
    """Lay out one connected network: as a chain or a fabric if it is one, and otherwise by springs."""
    most_neighbours = max(degree for _, degree in graph.degree)
    if nx.is_tree(graph) and most_neighbours <= 2:
        return _in_a_line(graph)
    tiers = _tiers(graph)
    nodes_in_tiers = sum(len(tier) for tier in tiers)
    if len(tiers) > 1 and nodes_in_tiers == len(graph):
        return _in_tiers(tiers)
    return _by_springs(graph)


def _in_a_line(chain: nx.Graph) -> Places:
    """Lay out a chain from the end whose name comes first."""
    ends = [node for node, degree in chain.degree if degree == 1]
    nodes = nx.dfs_preorder_nodes(chain, min(ends))
    return {node: (x, 0) for x, node in enumerate(nodes)}


def _tiers(graph: nx.Graph) -> list[list[str]]:
    """Return the nodes with names such as leaf3 or Spine-1, tier by tier from the bottom."""
    tiers = []
    for names in TIERS:
        pattern = re.compile(rf"({names})\W?\d", re.IGNORECASE)
        tier = sorted(node for node in graph if pattern.match(node))
        if tier:
            tiers.append(tier)
    return tiers


def _in_tiers(tiers: list[list[str]]) -> Places:
    """Spread each tier's nodes evenly along a row of its own."""
    places = {}
    for level, tier in enumerate(tiers):
        y = FABRIC_HEIGHT * level / len(tiers)
        for position, node in enumerate(tier):
            x = (position + 0.5) / len(tier)
            places[node] = (x, y)
    return places


def _by_springs(graph: nx.Graph) -> Places:
    """Lay out a network by Kamada and Kawai's springs, turned so that its long way lies across the map."""
    places = nx.kamada_kawai_layout(graph)
    points = np.array(list(places.values()))
    _, _, principal_axes = np.linalg.svd(points)
    turned = points @ principal_axes.T
    return dict(zip(places, turned, strict=True))
