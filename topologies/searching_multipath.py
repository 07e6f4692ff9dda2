"""The search for several paths to a destination: all that tie for the shortest, or the K shortest."""

import random
from collections.abc import Iterator
from itertools import islice, pairwise

from scipy.sparse.csgraph import yen

from .fields import MAX_PATHS
from .searching import PathSearch, Route

DRAWS = 20 * MAX_PATHS  # how many paths are drawn, where more paths tie than a flow may have


class MultipathSearch:
    """The paths of the flows that split on their way to one destination."""

    def __init__(self, search: PathSearch) -> None:
        self._search = search
        self._shortest: dict[tuple[int, int], list[Route]] = {}  # by source and K

    def paths(self, source: int, routing: str, key: int) -> list[Route]:
        """Return a flow's paths under the routing `multipath` or `multipath:K`."""
        _, _, written_count = routing.partition(":")
        if not written_count:
            return equal_cost_paths(self._search, source, key)
        count = int(written_count)
        routes = self._shortest.get((source, count))
        if routes is None:
            routes = _k_shortest_paths(self._search, source, count)
            self._shortest[source, count] = routes
        return routes


def equal_cost_paths(search: PathSearch, source: int, key: int) -> list[Route]:
    """Return all paths that tie for the shortest.

    If there are too many, `key` draws some of them: the first in order would share most of their links.
    """
    all_routes = _every_shortest_path(search, source)
    first_routes = list(islice(all_routes, MAX_PATHS + 1))
    if len(first_routes) <= MAX_PATHS:
        return first_routes
    pick = random.Random(key).choice
    drawn_routes = [search.walk(source, pick) for _ in range(DRAWS)]
    different_routes = list(dict.fromkeys(drawn_routes + first_routes))
    return sorted(different_routes[:MAX_PATHS])


def links_on_shortest_paths(search: PathSearch, sources: set[int]) -> set[int]:
    """Return the links that lie on any shortest path from these nodes."""
    links: set[int] = set()
    frontier = sources
    while frontier:
        new_links: set[int] = set()
        for node in frontier:
            new_links.update(search.next_links(node))
        new_links = new_links - links
        links |= new_links
        frontier = {search.network.head_of[link] for link in new_links}
    return links


def _every_shortest_path(search: PathSearch, source: int) -> Iterator[Route]:
    """Yield the shortest paths depth first, in the order of their nodes' names."""
    unfinished: list[tuple[int, Route]] = [(source, ())]
    while unfinished:
        node, route = unfinished.pop()
        if node == search.target:
            yield route
        for link in reversed(search.next_links(node)):
            next_node = search.network.head_of[link]
            longer_route = (*route, link)
            unfinished.append((next_node, longer_route))


def _k_shortest_paths(search: PathSearch, source: int, count: int) -> list[Route]:
    """Return the `count` shortest loop-free paths, by Yen's method."""
    _, predecessors_by_path = yen(
        search.network.forwards, source, search.target, count, return_predecessors=True
    )
    routes = []
    for predecessors in predecessors_by_path.tolist():
        route = _trace_back(search, source, predecessors)
        if route not in routes:
            routes.append(route)
    return routes


def _trace_back(search: PathSearch, source: int, predecessors: list[int]) -> Route:
    """Return a path's links, given the node that comes before each of its nodes."""
    node = search.target
    nodes = [node]
    while node != source:
        node = predecessors[node]
        nodes.append(node)
    nodes.reverse()
    link_between = search.network.link_between
    return tuple(link_between[hop] for hop in pairwise(nodes))
