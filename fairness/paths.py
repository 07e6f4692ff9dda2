"""Sums and maxima along paths: the sparse arithmetic under every rule and solver."""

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

EXP_RANGE = 600.0  # exp(-EXP_RANGE) is still a normal double
POWERS_OF_TWO = 2000  # distinct exponents that a double can hold


class Subflows:
    """Which flow each path belongs to. A flow's paths stand together, and every flow has one or more."""

    def __init__(self, owner: Index) -> None:
        self.owner = owner
        self.first = np.flatnonzero(np.diff(owner, prepend=-1))  # each flow's first path
        self.size = np.diff(self.first, append=len(owner))

    @classmethod
    def of(cls, sizes: Sequence[int] | Index) -> "Subflows":
        return cls(np.repeat(np.arange(len(sizes)), sizes))

    @property
    def are_single(self) -> bool:
        return len(self.first) == len(self.owner)

    def paths(self, flow: int) -> range:
        return range(self.first[flow], self.first[flow] + self.size[flow])

    def total(self, by_path: Array, operation: np.ufunc = np.add) -> Array:
        """From a value for each path, in the last axis, to one for each flow."""
        return by_path if self.are_single else operation.reduceat(by_path, self.first, axis=-1)

    def each(self, by_path: Array, operation: np.ufunc = np.add) -> Array:
        """For each path, its flow's total."""
        return self.total(by_path, operation)[self.owner]


class Paths:
    """Which links each flow crosses: row j of `usage` is column j of the papers' matrix A."""

    def __init__(self, usage: sparse.csr_array) -> None:
        self.usage = usage
        self.hops: Index = np.diff(usage.indptr)
        self._by_link = usage.T

    @classmethod
    def of(cls, routes: Sequence[Sequence[int]], links: int) -> "Paths":
        """From each flow's list of links."""
        crossed = np.fromiter(chain.from_iterable(routes), np.int32)
        starts = np.cumsum([0, *map(len, routes)], dtype=np.int32)
        return cls(sparse.csr_array((np.ones(len(crossed)), crossed, starts), (len(routes), links)))

    def carried(self, rate: Array) -> Array:
        """For each link, Σ_j A_ij·rate_j."""
        return self._by_link @ rate

    def sum(self, value: Array) -> Array:
        """For each flow, Σ_i A_ij·value_i."""
        return self.usage @ value

    def max(self, value: Array) -> Array:
        """For each flow, the largest value on its path; -inf with no path."""
        if not self._rankable:
            return self.reduce(np.maximum, value[self.usage.indices], -np.inf)
        # Give the links distinct powers of two, in order of value. The exponent of a path's sum then
        # names its largest, and a sparse product is several times faster than gathering.
        order = np.argsort(value)
        power = np.empty(len(value))
        power[order] = np.ldexp(1.0, np.arange(len(value)) - 1022)
        exponent = self.sum(power).view(np.int64)
        exponent >>= 52
        return np.concatenate([[-np.inf], value[order]]).take(exponent)

    def log_sum(self, value: Array, sharpness: float = 1.0) -> Array:
        """For each flow, ln(Σ_i A_ij·exp(sharpness·value_i)) / sharpness, without overflow."""
        finite = value[value > -np.inf]
        if np.isinf(sharpness) or not finite.size:
            return self.max(value)
        top: Any = finite.max()
        with np.errstate(divide="ignore"):
            if sharpness * (top - finite.min()) < EXP_RANGE:
                total = self.sum(np.exp(sharpness * (value - top)))
            else:
                top = np.maximum(self.max(value), finite.min())
                shifted = value[self.usage.indices] - np.repeat(top, self.hops)
                total = self.reduce(np.add, self.usage.data * np.exp(sharpness * shifted), 0.0)
            np.log(total, out=total)
        if sharpness != 1:
            total *= 1 / sharpness
        total += top
        return total

    def ceiling(self, capacity: Array) -> Array:
        """For each flow, the rate it could have alone; 0 with no path."""
        return self.reduce(np.minimum, capacity[self.usage.indices] / self.usage.data, 0.0)

    def reduce(self, operation: np.ufunc, per_hop: Array, empty: float) -> Array:
        """Combine one value for each stored entry into one for each flow."""
        routed = self.hops > 0
        combined = np.full(len(routed), empty)
        if per_hop.size:
            combined[routed] = operation.reduceat(per_hop, self.usage.indptr[:-1][routed])
        return combined

    @cached_property
    def _rankable(self) -> bool:
        flows, links = self.usage.shape
        exact = self.hops.max(initial=0) < 53 and (self.usage.data == 1).all()
        return bool(exact and links <= POWERS_OF_TWO and flows > links)
