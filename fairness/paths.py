"""Sums and maxima along paths: the sparse arithmetic under every rule and solver.

`Paths` says which links each flow crosses. A hop is one link of one path, so one stored entry of the matrix.
`Subflows` says which paths belong to the same flow, for the flows that have several.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.integer[Any]]

# The limits of an IEEE 754 double.
EXP_RANGE = 600.0  # exp(-EXP_RANGE) is still a normal double
POWERS_OF_TWO = 2000  # distinct exponents that a double can hold
LEAST_EXPONENT = -1022  # of a normal double; it is stored as 1
FRACTION_BITS = 52  # the stored exponent lies above these


class Paths:
    """Which links each flow crosses: row j of `usage` is column j of the papers' matrix A."""

    def __init__(self, usage: sparse.csr_array) -> None:
        self.usage = usage
        self.hops: Index = np.diff(usage.indptr)
        self._by_link = usage.T

    @classmethod
    def of(cls, routes: Sequence[Sequence[int]], links: int) -> "Paths":
        """Build the paths from each flow's list of links."""
        crossed = np.fromiter(chain.from_iterable(routes), np.int32)
        lengths = [len(route) for route in routes]
        starts = np.cumsum([0, *lengths], dtype=np.int32)
        entries = np.ones(len(crossed))
        shape = (len(routes), links)
        return cls(sparse.csr_array((entries, crossed, starts), shape))

    @property
    def link_count(self) -> int:
        return self.usage.shape[1]

    def carried(self, rate: Array) -> Array:
        """Return the traffic on each link, Σ_j A_ij·rate_j."""
        return self._by_link @ rate

    def sum(self, value: Array) -> Array:
        """Return, for each flow, the sum of the links' values along its path, Σ_i A_ij·value_i."""
        return self.usage @ value

    def max(self, value: Array) -> Array:
        """Return, for each flow, the largest value on its path; -inf with no path."""
        if self._can_rank:
            return self._max_by_rank(value)
        return self.reduce(np.maximum, value[self.usage.indices], -np.inf)

    def log_sum(self, value: Array, sharpness: float = 1.0) -> Array:
        """Return, for each flow, ln(Σ_i A_ij·exp(sharpness·value_i)) / sharpness, without overflow.

        The largest value is taken out before the exponential, and added back after the logarithm.
        """
        finite = value[value > -np.inf]
        if np.isinf(sharpness) or not finite.size:
            return self.max(value)
        largest: Any = finite.max()
        least = finite.min()
        with np.errstate(divide="ignore"):
            if sharpness * (largest - least) < EXP_RANGE:
                total = self.sum(np.exp(sharpness * (value - largest)))
            else:
                # The values lie too far apart for one shift, so each flow takes out its own largest.
                largest = np.maximum(self.max(value), least)
                shifted = value[self.usage.indices] - np.repeat(largest, self.hops)
                terms = self.usage.data * np.exp(sharpness * shifted)
                total = self.reduce(np.add, terms, 0.0)
            np.log(total, out=total)
        if sharpness != 1:
            total *= 1 / sharpness
        total += largest
        return total

    def ceiling(self, capacity: Array) -> Array:
        """Return the rate that each flow could have alone; 0 with no path."""
        allowed_by_hop = capacity[self.usage.indices] / self.usage.data
        return self.reduce(np.minimum, allowed_by_hop, 0.0)

    def reduce(self, operation: np.ufunc, per_hop: Array, empty: float) -> Array:
        """Combine one value for each hop into one for each flow. A flow with no path gets `empty`."""
        routed = self.hops > 0
        combined = np.full(len(routed), empty)
        if per_hop.size:
            first_hops = self.usage.indptr[:-1]
            combined[routed] = operation.reduceat(per_hop, first_hops[routed])
        return combined

    def _max_by_rank(self, value: Array) -> Array:
        """Find each path's largest value by a sparse product, which is several times faster than gathering.

        The links get distinct powers of two, in order of value. The exponent of a path's sum is then the
        rank of its largest value, counted from 1. It is 0 for a flow with no path.
        """
        link_count = len(value)
        order = np.argsort(value)
        power = np.empty(link_count)
        power[order] = np.ldexp(1.0, np.arange(link_count) + LEAST_EXPONENT)
        rank = self.sum(power).view(np.int64)
        rank >>= FRACTION_BITS
        value_by_rank = np.concatenate([[-np.inf], value[order]])
        return value_by_rank.take(rank)

    @cached_property
    def _can_rank(self) -> bool:
        """Say whether `_max_by_rank` is exact on these paths, and has enough flows to pay for its sort."""
        flow_count, link_count = self.usage.shape
        if flow_count <= link_count or link_count > POWERS_OF_TWO:
            return False
        if self.hops.max(initial=0) > FRACTION_BITS:
            return False
        return bool((self.usage.data == 1).all())


class Subflows:
    """Which flow each path belongs to. A flow's paths stand together, and every flow has one or more."""

    def __init__(self, owner: Index) -> None:
        self.owner = owner  # each path's flow
        self.first = np.flatnonzero(np.diff(owner, prepend=-1))  # each flow's first path
        self.size = np.diff(self.first, append=len(owner))  # each flow's number of paths

    @classmethod
    def of(cls, sizes: Sequence[int] | Index) -> "Subflows":
        """Build the subflows from each flow's number of paths."""
        flows = np.arange(len(sizes))
        return cls(np.repeat(flows, sizes))

    @property
    def are_single(self) -> bool:
        """Say whether every flow has just one path."""
        return len(self.first) == len(self.owner)

    def paths(self, flow: int) -> range:
        """Return the numbers of one flow's paths."""
        first = self.first[flow]
        return range(first, first + self.size[flow])

    def total(self, by_path: Array, operation: np.ufunc = np.add) -> Array:
        """Combine a value for each path, in the last axis, into one for each flow."""
        if self.are_single:
            return by_path
        return operation.reduceat(by_path, self.first, axis=-1)

    def each(self, by_path: Array, operation: np.ufunc = np.add) -> Array:
        """Return, for each path, the total of its flow."""
        return self.total(by_path, operation)[self.owner]
