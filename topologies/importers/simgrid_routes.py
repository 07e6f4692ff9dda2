"""Find the network behind SimGrid's routes.

A SimGrid platform does not say which nodes a link joins. It lists the links of each route, in order. Where
two links follow one another, their ends must meet, so following all the routes wires the network up:

    routes  a to b: up, left    a to c: up, right
    give    a --up-- junction --left-- b, and junction --right-- c
"""

from typing import NamedTuple

from fairwire.fairness.errors import InputError


class Route(NamedTuple):
    """The links from one host or router to another."""

    source: str
    target: str
    links: list[str]


class _LinkEnd(NamedTuple):
    link: str
    side: int  # 0 or 1

    @property
    def opposite(self) -> "_LinkEnd":
        return _LinkEnd(self.link, 1 - self.side)


_Point = str | _LinkEnd  # a node's name, or the end of a link


def ends_of_links(routes: list[Route]) -> dict[str, tuple[str, str]]:
    """Return the two nodes of each link that a route uses. Links meet at junctions where no node is named."""
    wiring = _Wiring()
    for route in sorted(routes, key=lambda route: len(route.links)):  # short routes leave the least doubt
        wiring.follow(route)
    return wiring.ends()


class _Wiring:
    """Sorts the nodes and the ends of links into sets that are one point of the network."""

    def __init__(self) -> None:
        from scipy.cluster.hierarchy import DisjointSet  # slow to import

        self._points = DisjointSet()
        self._links: dict[str, None] = {}  # in the order in which they were met
        self._names: dict[_Point, str] = {}  # of the points that have one, by the set's representative

    def follow(self, route: Route) -> None:
        """Join the ends that meet along a route."""
        for node in route.source, route.target:
            self._points.add(node)
            self._names[self._points[node]] = node
        for link in route.links:
            self._links[link] = None
            self._points.add(_LinkEnd(link, 0))
            self._points.add(_LinkEnd(link, 1))

        here: _Point = route.source
        for position, link in enumerate(route.links):
            ahead: list[_Point] = [route.target]
            if position + 1 < len(route.links):
                next_link = route.links[position + 1]
                ahead = [_LinkEnd(next_link, 0), _LinkEnd(next_link, 1)]
            entrance = self._entrance(link, here, ahead)
            self._join(here, entrance, route)
            here = entrance.opposite
        self._join(here, route.target, route)

    def ends(self) -> dict[str, tuple[str, str]]:
        """Return the names of each link's two ends. The junctions get numbers."""
        named_nodes = len(self._names)
        ends = {}
        for link in self._links:
            first = self._points[_LinkEnd(link, 0)]
            second = self._points[_LinkEnd(link, 1)]
            if first == second:
                raise InputError(f"the routes bring both ends of the link {link!r} to one point")
            for point in first, second:
                self._names.setdefault(point, f"junction {len(self._names) - named_nodes + 1}")
            ends[link] = (self._names[first], self._names[second])
        return ends

    def _entrance(self, link: str, here: _Point, ahead: list[_Point]) -> _LinkEnd:
        """Return the end at which a route most likely enters a link, given the points before and after it."""
        sides = [_LinkEnd(link, 0), _LinkEnd(link, 1)]
        for side in sides:
            if self._points.connected(side, here):
                return side
        for side in sides:
            if any(self._points.connected(side.opposite, point) for point in ahead):
                return side
        unnamed = [side for side in sides if self._points[side] not in self._names]
        return unnamed[0] if unnamed else sides[0]

    def _join(self, one: _Point, other: _Point, route: Route) -> None:
        """Make two points one, unless they are two different nodes."""
        representatives = {self._points[one], self._points[other]}
        names = [self._names.pop(point) for point in representatives if point in self._names]
        if len(names) > 1:
            raise InputError(
                f"the route from {route.source} to {route.target} needs a link that joins more than two "
                f"nodes, since it would make {min(names)} and {max(names)} one; add a link for each host"
            )
        self._points.merge(one, other)
        if names:
            self._names[self._points[one]] = names[0]
