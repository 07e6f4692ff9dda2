"""The directed links of a scenario, and the paths over them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from .model import Link

Route = tuple[int, ...]  # directed links; empty where there is no path


class Trip(NamedTuple):
    """Where a flow goes, by the nodes' names."""

    source: str
    target: str
    path: tuple[str, ...] | None = None


class Graph:
    """Directed link 2k is entry k of the scenario as written, and 2k + 1 is its reverse."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.ends = [pair for k in links for pair in ((k.source, k.target), (k.target, k.source))]
        self.index = {pair: i for i, pair in enumerate(self.ends)}
        self.nodes = sorted({a for a, _ in self.ends})
        self.number = {name: i for i, name in enumerate(self.nodes)}
        self.capacity = np.array([(k.capacity, k.reverse_capacity or k.capacity) for k in links]).ravel()
        self.cost = np.array([(k.cost, k.reverse_cost or k.cost) for k in links]).ravel()
        self.tail, self.head = np.array([(self.number[a], self.number[b]) for a, b in self.ends]).T
        self._part = connected_components(sparse.csr_matrix((self.cost, (self.tail, self.head))))[1]

    def joins(self, a: str, b: str) -> bool:
        return bool(self._part[self.number[a]] == self._part[self.number[b]])

    def routes(self, trips: Sequence[Trip], down: frozenset[int] = frozenset()) -> list[Route]:
        """Each explicit path that is whole; otherwise the cheapest, by the next hop that sorts first."""
        found: list[Route] = [()] * len(trips)
        wanted = defaultdict(list)
        for j, trip in enumerate(trips):
            found[j] = tuple(self.index[hop] for hop in pairwise(trip.path or ()))
            if not found[j] or down.intersection(found[j]):
                wanted[self.number[trip.target]].append(j)
        up = np.setdiff1d(np.arange(len(self.ends)), list(down))
        up = up[np.argsort(self.head[up], kind="stable")]
        tail, head, cost, heads = self.tail[up], self.head[up], self.cost[up], self.head.tolist()
        backwards = sparse.csr_matrix((cost, (head, tail)), (len(self.nodes),) * 2)
        for target, flows in wanted.items():
            distance = dijkstra(backwards, indices=target)
            useful = (distance[head] < distance[tail]) & (
                distance[head] + cost <= distance[tail] * (1 + 1e-12)
            )
            best = np.full(len(self.nodes), len(up))
            np.minimum.at(best, tail[useful], np.flatnonzero(useful))
            leaving = np.append(up, -1)[best]
            for j in flows:
                node, route = self.number[trips[j].source], []
                while (link := int(leaving[node])) >= 0:
                    route.append(link)
                    node = heads[link]
                found[j] = tuple(route) if node == target else ()
        return found
