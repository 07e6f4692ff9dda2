"""The fluid's routes as flat arrays of hops, and the bits that are on the wire of each hop.

A hop is one link of one route. Its depth is the number of links before it on that route.
"""

import numpy as np

from fairwire.fairness.paths import Array, Index, Paths
from fairwire.topologies.searching import Route
from fairwire.topologies.timeline import Timeline


class Hops:
    """Lists every link of every route: the first hops of all routes, then the second hops, and so on.

    Within each depth, long routes come first. So the hops of a depth belong to the first so many routes of
    `longest_first`, and one slice of an array moves all routes on by one link.

    For example, the routes (7,), (3, 4, 5) and (4, 5) give these six hops:

        depth   0  0  0 | 1  1 | 2
        route   1  2  0 | 1  2 | 1
        link    3  4  7 | 4  5 | 5
    """

    def __init__(self, routes: list[Route], link_count: int) -> None:
        self.routes = routes
        self.paths = Paths.of(routes, link_count)
        lengths = self.paths.hops
        self.longest_first = np.argsort(-lengths, kind="stable")

        self.depths: list[slice] = []  # the hops of each depth
        hop_count = int(lengths.sum())
        self.route: Index = np.zeros(hop_count, np.intp)  # by hop
        self.link: Index = np.zeros(hop_count, np.intp)  # by hop
        usage = self.paths.usage
        first_hop = 0
        for depth in range(lengths.max(initial=0)):
            route_count = int(np.count_nonzero(lengths > depth))
            deep_enough = self.longest_first[:route_count]
            hops = slice(first_hop, first_hop + route_count)
            self.depths.append(hops)
            self.route[hops] = deep_enough
            route_starts = usage.indptr[deep_enough]
            self.link[hops] = usage.indices[route_starts + depth]
            first_hop += route_count

    def carry_over(self, old: "Hops", values: Array) -> Array:
        """Turn values for the `old` hops, in the last axis, into values for these. A changed route gets 0."""
        pairs = zip(old.routes, self.routes, strict=True)
        is_unchanged = np.array([before == after for before, after in pairs])
        other_axes = values.shape[:-1]
        moved = np.zeros((*other_axes, len(self.link)))
        if len(is_unchanged):
            # Both have the hops of unchanged routes in the same order.
            old_hops = is_unchanged[old.route]
            new_hops = is_unchanged[self.route]
            moved[..., new_hops] = values[..., old_hops]
        return moved


class Wires:
    """Keeps the bits that have left a link's queue, and are on their way to its far end.

    For each hop it remembers how many bits had entered by the end of each recent step. What has reached the
    far end by some time is what had entered one delay earlier.
    """

    def __init__(self, delays: Array, hops: Hops) -> None:
        """`delays` has the longest that each link will ever have. Set the attribute to change them."""
        hop_count = len(hops.link)
        long_ago = -1.0 - delays.max()
        self.delays = delays
        self._longest_delay = delays.max()
        self._hops = hops
        self._times = np.array([long_ago, 0.0])
        self._entered = np.zeros((2, hop_count))  # by time and hop: all bits that had entered by then
        self._exited = np.zeros(hop_count)  # by hop: all bits that have reached the far end

    @property
    def bits(self) -> Array:
        """Return the bits that are on the wire of each hop."""
        return self._entered[-1] - self._exited

    def wait_until(self, start: float) -> None:
        """Note that nothing has entered since the last step."""
        if start > self._times[-1]:
            nothing = np.zeros(len(self._exited))
            self.add(start, entering=nothing, exiting=nothing)

    def reroute(self, hops: Hops) -> None:
        """Go over to new hops. The bits on a route that has changed are lost."""
        self._entered = hops.carry_over(self._hops, self._entered)
        self._exited = hops.carry_over(self._hops, self._exited)
        self._hops = hops

    def due(self, end: float) -> Array:
        """Return, for each hop, those of the bits on its wire that reach the far end by that time."""
        # For each link, find the moment one delay before `end` between two of the remembered times.
        time_count = len(self._times)
        entered_by = end - self.delays
        place = np.interp(entered_by, self._times, np.arange(time_count))
        row = np.minimum(place.astype(int), time_count - 2)
        part = place - row

        link = self._hops.link
        hop_rows = row[link]
        hops = np.arange(len(link))
        before = self._entered[hop_rows, hops]
        after = self._entered[hop_rows + 1, hops]
        entered_in_time = before + part[link] * (after - before)
        return np.maximum(entered_in_time - self._exited, 0)

    def add(self, end: float, entering: Array, exiting: Array) -> None:
        """Note a step's bits, and forget the times that no link's delay reaches back to.

        Both arrays are by hop: `entering` left the queue in the step, and `exiting` reached the far end.
        """
        earliest_needed = end - self._longest_delay
        rows_up_to_then = int(self._times.searchsorted(earliest_needed, "right"))
        oldest_row = max(rows_up_to_then - 1, 0)
        entered = self._entered[-1] + entering
        self._times = np.append(self._times[oldest_row:], end)
        self._entered = np.vstack([self._entered[oldest_row:], entered])
        self._exited = self._exited + exiting


class OwnDelays:
    """Holds each flow's bits back for the flow's own delay, before they reach its first link."""

    def __init__(self, timeline: Timeline, subflows: Index) -> None:
        """`subflows` are those that the fluid carries."""
        no_delays = np.zeros(len(timeline.scenario.background))
        by_flow = np.append(timeline.own_delays, no_delays)
        self._delays = by_flow[timeline.subflows.owner[subflows]]
        self._wires: Wires | None = None
        if self._delays.any():
            one_wire_each: list[Route] = [(place,) for place in range(len(subflows))]
            self._wires = Wires(self._delays, Hops(one_wire_each, len(subflows)))

    @property
    def bits_inside(self) -> float:
        """Return the bits that are being held back."""
        return float(self._wires.bits.sum()) if self._wires else 0.0

    def pass_on(self, sent: Array, start: float, end: float) -> Array:
        """Take the bits that each subflow sends in a step, and return those that reach its first link."""
        if not self._wires:
            return sent
        self._wires.wait_until(start)
        part_in_time = np.maximum(1 - self._delays / (end - start), 0)
        exiting = self._wires.due(end) + part_in_time * sent
        self._wires.add(end, sent, exiting)
        return exiting
