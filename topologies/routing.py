"""The directed links of a scenario, and the paths over them.

Each link of the file becomes two directed links, and a route is a tuple of their numbers. With the links a–b
and b–c, the directed links are 0: a→b, 1: b→a, 2: b→c and 3: c→b, so the route from a to c is (0, 2).

The harness and the controller each build a `Graph` and give it the same requests, so they find the same
routes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fairwire.fairness.paths import Array, Index

from .capacity_trace import CapacityTrace
from .model import Link
from .searching import LinksUp, PathSearch, Route

NONE_DOWN: frozenset[int] = frozenset()
NO_PATH: Route = ()

Item = TypeVar("Item")


@dataclass(frozen=True)
class RouteRequest:
    """Where a flow goes, by the nodes' names, and how its path is chosen if it is not `given`."""

    source: str
    target: str
    given: tuple[tuple[str, ...], ...] = ()
    key: int | None = None  # under ECMP: the flow's hash, which chooses among equal paths

    def find_routes(self, search: PathSearch, source: int) -> list[Route]:
        """Return the route of each subflow, given the source's number and the search for the target."""
        if self.key is None:
            return [search.first_path(source)]
        return [search.hashed_path(source, self.key)]

    def spare_routes(self, routes: list[Route], detours: list[Route]) -> Iterator[Route]:
        """Yield the detours that may replace a broken one of these routes."""
        return (route for route in detours if route not in routes)


class DirectedLink(NamedTuple):
    """One direction of a link. Its place in `Graph.links` is its number, which routes and arrays use."""

    link: Link  # the scenario's entry, which both directions share
    source: str
    target: str
    capacity: float  # bit/s, at the start; with a trace, its mean
    trace: CapacityTrace | None
    delay: float  # seconds, at the start
    jitter: float
    loss: float  # at the start
    cost: float
    reverse: int  # the number of the other direction


def directed_links(links: Sequence[Link]) -> list[DirectedLink]:
    """Return each link as it is written, followed by its reverse."""
    directed: list[DirectedLink] = []
    for link in links:
        forward_number = len(directed)
        forward = DirectedLink(
            link,
            source=link.source,
            target=link.target,
            capacity=link.mean_capacity,
            trace=link.trace,
            delay=link.delay,
            jitter=link.jitter,
            loss=link.loss,
            cost=link.cost,
            reverse=forward_number + 1,
        )
        backward = DirectedLink(
            link,
            source=link.target,
            target=link.source,
            capacity=link.mean_reverse_capacity,
            trace=link.reverse_trace,
            delay=link.delay if link.reverse_delay is None else link.reverse_delay,
            jitter=link.jitter if link.reverse_jitter is None else link.reverse_jitter,
            loss=link.loss if link.reverse_loss is None else link.reverse_loss,
            cost=link.reverse_cost or link.cost,
            reverse=forward_number,
        )
        directed += [forward, backward]
    return directed


def _positions(items: list[Item]) -> dict[Item, int]:
    """Return each item's position in the list."""
    return {item: position for position, item in enumerate(items)}


class Graph:
    """The nodes and the directed links of a scenario. Its arrays have one value for each directed link."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = directed_links(links)
        sources = [directed.source for directed in self.links]
        targets = [directed.target for directed in self.links]
        self.ends = list(zip(sources, targets, strict=True))
        self.index = _positions(self.ends)  # a link's number, by its ends
        self.nodes = sorted(set(sources))
        self.number = _positions(self.nodes)  # a node's number, by its name

        self.capacity = np.array([directed.capacity for directed in self.links])
        self.traces = {number: directed.trace for number, directed in enumerate(self.links) if directed.trace}
        self.reverse = np.array([directed.reverse for directed in self.links])
        self.cost = np.array([directed.cost for directed in self.links])
        self.delay = np.array([directed.delay for directed in self.links])
        self.loss = np.array([directed.loss for directed in self.links])
        # A link leads from its tail to its head, which are nodes' numbers.
        self.tail = self.numbers_of(sources)
        self.head = self.numbers_of(targets)

        adjacency = sparse.csr_matrix((self.cost, (self.tail, self.head)))
        _, self.component_of = connected_components(adjacency)  # by node

    def numbers_of(self, nodes: Iterable[str]) -> Index:
        """Return the numbers of the nodes that have these names."""
        numbers = [self.number[node] for node in nodes]
        return np.array(numbers)

    def both_ways(self, number: int) -> tuple[int, int]:
        """Return the numbers of a directed link and of its reverse."""
        return number, self.links[number].reverse

    def way_back(self, route: Route) -> Route:
        """Return the same links in the other direction, as acknowledgements take them."""
        return tuple(self.links[number].reverse for number in reversed(route))

    def queue_bits(self, capacity: Array) -> Array:
        """Return what each link's queue can hold at these capacities."""
        bits = []
        for directed, bits_per_second in zip(self.links, capacity.tolist(), strict=True):
            bits.append(directed.link.queue_bits(bits_per_second))
        return np.array(bits)

    def capacity_between(self, capacity: Array, start: float, end: float) -> Array:
        """Return these capacities, with each trace's mean between two times in its link's place."""
        capacity = capacity.copy()
        for link, trace in self.traces.items():
            capacity[link] = trace.rate_between(start, end)
        return capacity

    def capacity_known_at(self, capacity: Array, seconds: float) -> Array:
        """Return these capacities, with each trace's present rate in its link's place. Rules may know it."""
        capacity = capacity.copy()
        for link, trace in self.traces.items():
            capacity[link] = trace.present_rate(seconds)
        return capacity

    def without_traces(self) -> "Graph":
        """Return the graph with each trace's first rate as a fixed capacity, so that it has no future."""
        if not self.traces:
            return self
        capacity = self.capacity_known_at(self.capacity, 0.0).tolist()
        links = []
        for number, directed in enumerate(self.links):
            if number < directed.reverse:
                fixed = {"capacity": capacity[number], "reverse_capacity": capacity[directed.reverse]}
                links.append(directed.link.model_copy(update={**fixed, "trace": None, "reverse_trace": None}))
        return Graph(links)

    def joins(self, source: str, target: str) -> bool:
        """Tell whether any path leads from one node to the other while all links are up."""
        source_component = self.component_of[self.number[source]]
        target_component = self.component_of[self.number[target]]
        return bool(source_component == target_component)

    def routes(self, requests: Sequence[RouteRequest], down: frozenset[int] = NONE_DOWN) -> list[Route]:
        """Return the paths of all requests in one list, one request after another."""
        return list(chain.from_iterable(self.routes_by_flow(requests, down)))

    def routes_by_flow(
        self, requests: Sequence[RouteRequest], down: frozenset[int] = NONE_DOWN
    ) -> list[list[Route]]:
        """Return each request's paths, avoiding the links that are `down`.

        A request has as many paths with links down as without, and those that are whole keep their place.
        """
        routes_by_flow = self._choose_routes(requests, NONE_DOWN)
        if not down:
            return routes_by_flow

        broken_flows = []
        for flow, routes in enumerate(routes_by_flow):
            if any(down.intersection(route) for route in routes):
                broken_flows.append(flow)
        broken_requests = [requests[flow] for flow in broken_flows]
        detours_by_flow = self._choose_routes(broken_requests, down)
        for flow, detours in zip(broken_flows, detours_by_flow, strict=True):
            request = requests[flow]
            routes = routes_by_flow[flow]
            routes_by_flow[flow] = _replace_broken(request, routes, detours, down)
        return routes_by_flow

    def idle_ties(self, requests: Sequence[RouteRequest], used: set[int]) -> int:
        """Count the links outside `used` that lie on a path as short as one of these requests' own."""
        idle_links: set[int] = set()
        all_flows = range(len(requests))
        for search, flows in self._searches(requests, all_flows, NONE_DOWN):
            sources = {self.number[requests[flow].source] for flow in flows}
            idle_links |= search.links_from(sources) - used
        return len(idle_links)

    def _choose_routes(self, requests: Sequence[RouteRequest], down: frozenset[int]) -> list[list[Route]]:
        """Give each request its given paths that are whole, or else those that its routing finds."""
        routes_by_flow = [self._whole_given_routes(request, down) for request in requests]
        unrouted_flows = [flow for flow, routes in enumerate(routes_by_flow) if not routes]
        for search, flows in self._searches(requests, unrouted_flows, down):
            for flow in flows:
                request = requests[flow]
                routes = request.find_routes(search, self.number[request.source])
                routes_by_flow[flow] = routes or [NO_PATH]
        return routes_by_flow

    def _whole_given_routes(self, request: RouteRequest, down: frozenset[int]) -> list[Route]:
        """Return the paths that the request spells out, without those that cross a link that is down."""
        routes = []
        for path in request.given:
            route = tuple(self.index[hop] for hop in pairwise(path))
            if down.isdisjoint(route):
                routes.append(route)
        return routes

    def _searches(
        self, requests: Sequence[RouteRequest], flows: Iterable[int], down: frozenset[int]
    ) -> Iterator[tuple[PathSearch, list[int]]]:
        """Yield one search for each destination, with those of `flows` that go there.

        A flow is a position in `requests`.
        """
        flows_by_target = defaultdict(list)
        for flow in flows:
            target = self.number[requests[flow].target]
            flows_by_target[target].append(flow)
        if not flows_by_target:
            return
        links_up = LinksUp(
            nodes=len(self.nodes),
            tail=self.tail,
            head=self.head,
            cost=self.cost,
            down=down,
        )
        for target, flows_to_target in flows_by_target.items():
            yield PathSearch(links_up, target), flows_to_target


def _replace_broken(
    request: RouteRequest, routes: list[Route], detours: list[Route], down: frozenset[int]
) -> list[Route]:
    """Put a detour in the place of each route that crosses a link that is down, while detours last."""
    spare_routes = request.spare_routes(routes, detours)
    mended_routes = []
    for route in routes:
        if down.isdisjoint(route):
            mended_routes.append(route)
        else:
            mended_routes.append(next(spare_routes, NO_PATH))
    return mended_routes
