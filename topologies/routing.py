"""The directed links of a scenario, and the paths over them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fairwire.fairness.paths import Array

from .model import Link
from .searching import LinksUp, PathSearch, Route

CHOICES = {"shortest": PathSearch.first, "ecmp": PathSearch.hashed, "multipath": PathSearch.all_cheapest}


class RouteRequest(NamedTuple):
    """Where a flow goes, by the nodes' names, and how its paths are chosen if they are not `given`."""

    source: str
    target: str
    given: tuple[tuple[str, ...], ...] = ()
    routing: str = "shortest"
    key: int = 0  # the flow's hash, for a choice among equal paths
    spread: int = 1  # for a channel under ECMP, the most paths that its transfers are hashed onto


class Graph:
    """Directed link 2k is entry k of the scenario as written, and 2k + 1 is its reverse."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.ends = [pair for k in links for pair in ((k.source, k.target), (k.target, k.source))]
        self.index = {pair: i for i, pair in enumerate(self.ends)}
        self.nodes = sorted({a for a, _ in self.ends})
        self.number = {name: i for i, name in enumerate(self.nodes)}
        self.capacity = np.array([(k.capacity, k.reverse_capacity or k.capacity) for k in links]).ravel()
        self.cost = np.array([(k.cost, k.reverse_cost or k.cost) for k in links]).ravel()
        self.delay = np.repeat([link.delay for link in links], 2)
        self.loss = np.repeat([link.loss for link in links], 2)
        self._links = links
        self.tail, self.head = np.array([(self.number[a], self.number[b]) for a, b in self.ends]).T
        self._part = connected_components(sparse.csr_matrix((self.cost, (self.tail, self.head))))[1]

    def queue_bits(self, capacity: Array) -> Array:
        """What each link's queue can hold at these capacities."""
        return np.array([self._links[i // 2].queue_bits(rate) for i, rate in enumerate(capacity.tolist())])

    def joins(self, a: str, b: str) -> bool:
        return bool(self._part[self.number[a]] == self._part[self.number[b]])

    def routes(self, trips: Sequence[RouteRequest], down: frozenset[int] = frozenset()) -> list[Route]:
        """The paths of all trips, one trip after another."""
        return [route for routes in self.routes_by_flow(trips, down) for route in routes]

    def routes_by_flow(
        self, trips: Sequence[RouteRequest], down: frozenset[int] = frozenset()
    ) -> list[list[Route]]:
        """Each trip's paths. With links down it has as many as ever, and whole ones keep their place."""
        found = self._choose(trips, frozenset())
        broken = [j for j, routes in enumerate(found) if down and any(map(down.intersection, routes))]
        for j, others in zip(broken, self._choose([trips[j] for j in broken], down), strict=True):
            spare: Iterator[Route] = (route for route in others if route not in found[j])
            if trips[j].spread > 1:  # the transfers of a broken path are hashed onto those that are left
                spare = cycle(others)
            found[j] = [next(spare, ()) if down.intersection(route) else route for route in found[j]]
        return found

    def idle_ties(self, trips: Sequence[RouteRequest], used: set[int]) -> int:
        """How many links outside `used` lie on a path that is as cheap as one of these trips' own."""
        idle: set[int] = set()
        for towards, numbers in self._searches(trips, range(len(trips)), frozenset()):
            idle |= towards.links_from({self.number[trips[j].source] for j in numbers}) - used
        return len(idle)

    def _choose(self, trips: Sequence[RouteRequest], down: frozenset[int]) -> list[list[Route]]:
        """The given paths that are whole; if there is none, those that the trip's routing finds."""
        given = ([tuple(self.index[hop] for hop in pairwise(path)) for path in trip.given] for trip in trips)
        found = [[route for route in routes if down.isdisjoint(route)] for routes in given]
        for towards, numbers in self._searches(trips, [j for j, own in enumerate(found) if not own], down):
            for j in numbers:
                kind, _, count = trips[j].routing.partition(":")
                source = self.number[trips[j].source]
                if count:
                    found[j] = towards.best(source, int(count))
                elif trips[j].spread > 1:
                    found[j] = towards.spread(source, trips[j].key, trips[j].spread)
                else:
                    found[j] = CHOICES[kind](towards, source, trips[j].key)
        return [routes or [()] for routes in found]

    def _searches(
        self, trips: Sequence[RouteRequest], numbers: Iterable[int], down: frozenset[int]
    ) -> Iterator[tuple[PathSearch, list[int]]]:
        """One search for each destination, with the trips that go there."""
        wanted = defaultdict(list)
        for j in numbers:
            wanted[self.number[trips[j].target]].append(j)
        if wanted:
            remaining = LinksUp(len(self.nodes), self.tail, self.head, self.cost, down)
            yield from ((PathSearch(remaining, target), own) for target, own in wanted.items())
