"""Paths to one destination: the first of the cheapest, a hashed one, all of them, or the best few."""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from operator import itemgetter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, yen

from fairwire.fairness.paths import Array, Index

from .model import MAX_PATHS

Route = tuple[int, ...]  # directed links; empty where there is no path
DRAWS = 20 * MAX_PATHS  # where more paths tie than a flow may have


class LinksUp:
    """The links that are up, in the order of their tails and then their heads."""

    def __init__(self, nodes: int, tail: Index, head: Index, cost: Array, down: frozenset[int]) -> None:
        up = np.setdiff1d(np.arange(len(tail)), list(down))
        self.links = up = up[np.lexsort((head[up], tail[up]))]
        self.tail, self.head, self.cost, self.heads = tail[up], head[up], cost[up], head.tolist()
        self.forwards = sparse.csr_matrix((self.cost, (self.tail, self.head)), (nodes, nodes))
        self.backwards = self.forwards.T.tocsr()
        self.between = dict(
            zip(zip(self.tail.tolist(), self.head.tolist(), strict=True), up.tolist(), strict=True)
        )


class PathSearch:
    """Each method gives no path if the destination cannot be reached."""

    def __init__(self, network: LinksUp, target: int) -> None:
        self.network, self.target, distance = network, target, dijkstra(network.backwards, indices=target)
        here, there = distance[network.tail], distance[network.head]
        useful = (there < here) & (there + network.cost <= here * (1 + 1e-12))
        self._links = network.links[useful]
        self._starts = np.append(0, np.bincount(network.tail[useful], minlength=len(distance)).cumsum())
        self._best: dict[tuple[int, int], list[Route]] = {}
        self._next_links: dict[int, list[int]] = {}

    def first(self, source: int, key: int) -> list[Route]:
        """By the next hop whose name sorts first."""
        return self._walk(source, itemgetter(0))

    def hashed(self, source: int, key: int) -> list[Route]:
        """Each switch picks among its equal next hops, as ECMP does."""
        return self._walk(source, random.Random(key).choice)

    def all_cheapest(self, source: int, key: int) -> list[Route]:
        """If there are too many, a hashed choice: the first in order would share most of their links."""
        if len(found := list(islice(self._every(source), MAX_PATHS + 1))) <= MAX_PATHS:
            return found
        pick = random.Random(key).choice
        drawn = [self._walk(source, pick)[0] for _ in range(DRAWS)]
        return sorted(list(dict.fromkeys(drawn + found))[:MAX_PATHS])

    def spread(self, source: int, key: int, most: int) -> list[Route]:
        """The hashed path first, and then others that are as cheap, up to `most` in all."""
        routes = dict.fromkeys([*self.hashed(source, key), *self.all_cheapest(source, key)])
        first, *others = routes or [()]
        if len(others) >= most:
            others = random.Random(key).sample(others, most - 1)
        return [first, *others] if first else []

    def best(self, source: int, count: int) -> list[Route]:
        """The cheapest loop-free paths, by Yen's method."""
        if (source, count) not in self._best:
            _, before = yen(self.network.forwards, source, self.target, count, return_predecessors=True)
            routes = (self._trace(row, source) for row in before.tolist())
            self._best[source, count] = list(dict.fromkeys(routes))
        return self._best[source, count]

    def links_from(self, sources: set[int]) -> set[int]:
        """Those on any cheapest path from these nodes."""
        links: set[int] = set()
        while sources:
            new = {link for node in sources for link in self._onward(node)} - links
            links, sources = links | new, {self.network.heads[link] for link in new}
        return links

    def _onward(self, node: int) -> list[int]:
        if node not in self._next_links:
            self._next_links[node] = self._links[self._starts[node] : self._starts[node + 1]].tolist()
        return self._next_links[node]

    def _walk(self, node: int, pick: Callable[[list[int]], int]) -> list[Route]:
        route = []
        while onward := self._onward(node):
            route.append(pick(onward))
            node = self.network.heads[route[-1]]
        return [tuple(route)] if node == self.target else []

    def _every(self, source: int) -> Iterator[Route]:
        unfinished: list[tuple[int, Route]] = [(source, ())]
        while unfinished:
            node, route = unfinished.pop()
            if node == self.target:
                yield route
            unfinished += [(self.network.heads[link], (*route, link)) for link in self._onward(node)[::-1]]

    def _trace(self, before: list[int], source: int) -> Route:
        nodes = [self.target]
        while nodes[-1] != source:
            nodes.append(before[nodes[-1]])
        return tuple(self.network.between[hop] for hop in pairwise(reversed(nodes)))


def hash_chances(routes: list[Route]) -> list[float]:
    """How likely each of one trip's paths is, if every switch picks evenly among its next links."""
    choices: dict[Route, set[int]] = defaultdict(set)
    for route in routes:
        for hop, link in enumerate(route):
            choices[route[:hop]].add(link)
    return [1 / math.prod(len(choices[route[:hop]]) for hop in range(len(route))) for route in routes]
