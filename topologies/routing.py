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


class DirectedLink(NamedTuple):
    """One direction of a link. Its place in `Graph.links` is its number, which routes and arrays use."""

    link: Link  # the scenario's entry, which both directions share
    source: str
    target: str
    capacity: float  # bit/s, at the start
    cost: float
    reverse: int  # the number of the other direction


def directed_links(links: Sequence[Link]) -> list[DirectedLink]:
    """Each link as it is written, and then its reverse."""
    directed: list[DirectedLink] = []
    for link in links:
        number = len(directed)
        forward = DirectedLink(link, link.source, link.target, link.capacity, link.cost, reverse=number + 1)
        backward = DirectedLink(
            link,
            source=link.target,
            target=link.source,
            capacity=link.reverse_capacity or link.capacity,
            cost=link.reverse_cost or link.cost,
            reverse=number,
        )
        directed += [forward, backward]
    return directed


class Graph:
    """The nodes and the directed links of a scenario. Its arrays have one value for each directed link."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = directed_links(links)
        self.ends = [(directed.source, directed.target) for directed in self.links]
        self.index = {ends: number for number, ends in enumerate(self.ends)}
        self.nodes = sorted({directed.source for directed in self.links})
        self.number = {name: number for number, name in enumerate(self.nodes)}
        self.capacity = np.array([directed.capacity for directed in self.links])
        self.cost = np.array([directed.cost for directed in self.links])
        self.delay = np.array([directed.link.delay for directed in self.links])
        self.loss = np.array([directed.link.loss for directed in self.links])
        self.tail = np.array([self.number[directed.source] for directed in self.links])
        self.head = np.array([self.number[directed.target] for directed in self.links])
        adjacency = sparse.csr_matrix((self.cost, (self.tail, self.head)))
        _, self._part = connected_components(adjacency)

    def both_ways(self, number: int) -> tuple[int, int]:
        """A directed link and its reverse."""
        return number, self.links[number].reverse

    def way_back(self, route: Route) -> Route:
        """The same links in the other direction, as acknowledgements take them."""
        return tuple(self.links[number].reverse for number in reversed(route))

    def queue_bits(self, capacity: Array) -> Array:
        """What each link's queue can hold at these capacities."""
        rates = zip(self.links, capacity.tolist(), strict=True)
        return np.array([directed.link.queue_bits(rate) for directed, rate in rates])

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
