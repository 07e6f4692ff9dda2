"""The search for several paths to a destination: all that tie for the shortest, or the K shortest."""

import functools
import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from scipy.sparse.csgraph import yen

from ..fields import MAX_PATHS
from ..routing import RouteRequest
from ..searching import PathSearch, Route

DRAWS = 20 * MAX_PATHS  # how many paths are drawn, where more paths tie than a flow may have
REMEMBERED_PAIRS = 1024  # of nodes, whose K shortest paths are kept for the next flow between them


@dataclass(frozen=True, kw_only=True)
class MultipathRequest(RouteRequest):
    """Asks for the paths of a flow that splits."""

    key: int
    count: int | None  # the K of `multipath:K`; None asks for all that tie for the shortest

    def find_routes(self, search: PathSearch, source: int) -> list[Route]:
        if self.count is None:
            return equal_cost_paths(search, source, self.key)
        return _k_shortest_paths(search, source, self.count)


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


@functools.lru_cache(maxsize=REMEMBERED_PAIRS)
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
