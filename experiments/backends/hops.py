"""The fluid's routes as flat arrays of hops, and the bits that are on the wire of each hop."""

from itertools import pairwise

import numpy as np

from fairwire.fairness.paths import Array, Index, Paths
from fairwire.topologies.searching import Route


class Hops:
    """Every link of every route: the first hops of all routes, then the second hops, and so on.

    Long routes come first. So the hops of each depth belong to the first so many routes.
    """

    def __init__(self, routes: list[Route], links: int) -> None:
        self.routes = routes
        self.paths = Paths.of(routes, links)
        lengths = self.paths.hops
        self.order = np.argsort(-lengths, kind="stable")
        by_depth = [
            self.order[: np.count_nonzero(lengths > depth)] for depth in range(lengths.max(initial=0))
        ]
        bounds = np.cumsum([0, *map(len, by_depth)]).tolist()
        self.depths = [slice(start, stop) for start, stop in pairwise(bounds)]
        self.route: Index = np.concatenate([np.arange(0), *by_depth])
        self.depth: Index = np.repeat(np.arange(len(by_depth)), np.diff(bounds))
        usage = self.paths.usage
        self.link: Index = usage.indices[usage.indptr[self.route] + self.depth].astype(np.intp)

    def carry_over(self, old: "Hops", values: Array) -> Array:
        """From values for the `old` hops, in the last axis, to values for these. A changed route gets 0."""
        same_route = np.array(
            [before == after for before, after in zip(old.routes, self.routes, strict=True)]
        )
        moved = np.zeros((*values.shape[:-1], len(self.link)))
        if len(same_route):
            # Both have the hops of unchanged routes in the same order.
            moved[..., same_route[self.route]] = values[..., same_route[old.route]]
        return moved


class Wires:
    """The bits that have left a link's queue, and are on their way to its far end."""

    def __init__(self, delays: Array, hops: Hops) -> None:
        self._delays = delays
        self._hops = hops
        self._times = np.array([-1.0 - delays.max(), 0.0])
        self._entered = np.zeros((2, len(hops.link)))  # by hop: all bits up to each of those times
        self._left = np.zeros(len(hops.link))

    @property
    def bits(self) -> Array:
        """By hop."""
        return self._entered[-1] - self._left

    def wait_until(self, start: float) -> None:
        """Note that nothing has entered since the last step."""
        if start > self._times[-1]:
            self.add(start, np.zeros(len(self._left)), np.zeros(len(self._left)))

    def reroute(self, hops: Hops) -> None:
        self._entered = hops.carry_over(self._hops, self._entered)
        self._left = hops.carry_over(self._hops, self._left)
        self._hops = hops

    def due(self, end: float) -> Array:
        """By hop, those of its bits that reach the far end by that time."""
        times = self._times
        link = self._hops.link
        place = np.interp(end - self._delays, times, np.arange(len(times)))
        row = np.minimum(place.astype(int), len(times) - 2)
        columns = np.arange(len(link))
        before = self._entered[row[link], columns]
        after = self._entered[row[link] + 1, columns]
        return np.maximum(before + (place - row)[link] * (after - before) - self._left, 0)

    def add(self, end: float, entering: Array, leaving: Array) -> None:
        """Note a step's bits, and forget the times that no link's delay reaches back to."""
        oldest = max(int(self._times.searchsorted(end - self._delays.max(), "right")) - 1, 0)
        self._times = np.append(self._times[oldest:], end)
        self._entered = np.vstack([self._entered[oldest:], self._entered[-1] + entering])
        self._left = self._left + leaving
