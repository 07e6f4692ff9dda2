"""The search for one shortest path to a destination. A path's length is the sum of its links' costs.

Nodes and directed links are numbers here, as `routing.Graph` gives them.
"""

import random
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fairwire.fairness.paths import Array, Index

Route = tuple[int, ...]  # directed links; empty where there is no path
TIE_TOLERANCE = 1e-12  # paths whose costs differ by less than this part are equal, but for rounding


class LinksUp:
    """The links that are up, in the order of their tails and then their heads.

    A link leads from its tail to its head.
    """

    def __init__(self, nodes: int, tail: Index, head: Index, cost: Array, down: frozenset[int]) -> None:
        all_links = np.arange(len(tail))
        links_up = np.setdiff1d(all_links, list(down))
        order = np.lexsort((head[links_up], tail[links_up]))
        self.links = links_up[order]
        self.tail = tail[self.links]
        self.head = head[self.links]
        self.cost = cost[self.links]
        self.head_of: list[int] = head.tolist()  # by the link's own number, whether it is up or not

        ends = (self.tail, self.head)
        self.forwards = sparse.csr_matrix((self.cost, ends), shape=(nodes, nodes))
        self.backwards = self.forwards.T.tocsr()
        tails = self.tail.tolist()
        heads = self.head.tolist()
        links = self.links.tolist()
        hops = zip(tails, heads, strict=True)
        self.link_between = dict(zip(hops, links, strict=True))


class PathSearch:
    """The shortest paths from every node to one destination.

    One run of Dijkstra's algorithm, backwards from the destination, gives every node's distance. A link lies
    on a shortest path if crossing it shortens that distance by the link's whole cost. A path is then found by
    following such links, and is empty if the destination cannot be reached.
    """

    def __init__(self, network: LinksUp, target: int) -> None:
        """Find the links that lie on a shortest path to the node `target`."""
        self.network = network
        self.target = target

        distance = dijkstra(network.backwards, indices=target)
        from_tail = distance[network.tail]
        from_head = distance[network.head]
        leads_closer = from_head < from_tail
        is_no_detour = from_head + network.cost <= from_tail * (1 + TIE_TOLERANCE)
        is_useful = leads_closer & is_no_detour

        # The links are in the order of their tails, so those that leave one node are one slice.
        self._useful_links = network.links[is_useful]
        count_by_node = np.bincount(network.tail[is_useful], minlength=len(distance))
        self._slice_starts = np.append(0, count_by_node.cumsum())
        self._next_links: dict[int, list[int]] = {}

    def first_path(self, source: int) -> Route:
        """Return the shortest path that always takes the next hop whose name sorts first."""
        return self.walk(source, _first)

    def hashed_path(self, source: int, key: int) -> Route:
        """Return the shortest path on which each switch picks its next hop by `key`, as ECMP does."""
        return self.walk(source, random.Random(key).choice)

    def walk(self, source: int, pick: Callable[[list[int]], int]) -> Route:
        """Return the shortest path on which `pick` chooses among each node's next links."""
        route = []
        node = source
        while links := self.next_links(node):
            link = pick(links)
            route.append(link)
            node = self.network.head_of[link]
        if node != self.target:
            return ()
        return tuple(route)

    def next_links(self, node: int) -> list[int]:
        """Return the links that leave this node on a shortest path."""
        if node not in self._next_links:
            start = self._slice_starts[node]
            end = self._slice_starts[node + 1]
            self._next_links[node] = self._useful_links[start:end].tolist()
        return self._next_links[node]

    def links_from(self, sources: set[int]) -> set[int]:
        """Return the links that lie on any shortest path from these nodes."""
        links: set[int] = set()
        frontier = sources
        while frontier:
            new_links: set[int] = set()
            for node in frontier:
                new_links.update(self.next_links(node))
            new_links = new_links - links
            links |= new_links
            frontier = {self.network.head_of[link] for link in new_links}
        return links


def _first(links: list[int]) -> int:
    return links[0]
