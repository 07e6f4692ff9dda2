"""Criado, Martínez-Rubio and Pokutta, Algorithms 2 and 3: the dual of proportional fairness.

A mixture λ of the constraints is one constraint h = Aᵀλ, whose own optimum is c(h) = w/h for weights
that sum to 1. Multiplicative weights find the mixture whose c(h) is feasible. Each restart halves the
target accuracy and drops the constraints that can no longer bind.
"""

from collections.abc import Iterator
from math import ceil, log, log2, sqrt

import numpy as np
from scipy import sparse

from .paths import Array, Paths
from .problem import Packing


class CMPDual:
    """Tuned, the steps are longer, and a stage ends as soon as it has reached its accuracy."""

    def __init__(self, problem: Packing, weight: Array, epsilon: float | None) -> None:
        rows = sparse.csc_array(sparse.diags_array(1 / problem.capacities) @ problem.A)
        self.ceiling = np.minimum(Paths(rows.T).ceiling(np.ones(rows.shape[0])), problem.demands)
        self.rows, self.capacities, self.total_weight = rows, problem.capacities, weight.sum()
        self.limited = self.ceiling == problem.demands
        own = sparse.eye_array(len(weight))  # the paper's first n rows; here they hold the demands too
        self.A = sparse.csr_array(sparse.vstack([own, rows @ sparse.diags_array(self.ceiling)]))
        self.transposed = sparse.csr_array(self.A.T)
        self.weight, self.tuned = weight / weight.sum(), epsilon is None
        self.n = 1 / self.weight.min()  # with equal weights, the number of flows
        last = 0.002 if epsilon is None else epsilon / self.n
        self.targets = [max(2, last) / 2**t for t in range(1 + max(0, ceil(log2(2 / last))))]
        self.mixture = np.concatenate([self.weight, np.zeros(rows.shape[0])])
        widths = [self._widths(delta, self.n) for delta in [self.n - 1, *self.targets]]
        bounds = [32 * w * log(len(self.mixture)) / e**2 for w, e in zip(widths, self.targets, strict=False)]
        self.rounds = 50_000 if self.tuned else sum(map(ceil, bounds)) + len(bounds)

    def __iter__(self) -> Iterator[Array]:
        delta = self.n - 1
        yield self.ceiling * self._point(self.mixture)
        for target in self.targets:
            point = self._point(self.mixture)
            kept = self.A @ point >= (1 + delta) / (1 + 2 * delta * self.n + sqrt(2 * delta * self.n)) - 1e-12
            width = self._widths(delta, float((point / self.weight).max()))
            if width <= 0:
                return
            solution, total, weights = self.mixture, np.zeros(len(kept)), kept / kept.sum()
            if self.tuned:
                weights = 0.99 * solution + 0.01 * weights
            for k in range(
                1, 1 + (self.rounds if self.tuned else ceil(32 * width * log(kept.sum()) / target**2))
            ):
                found = self._oracle(solution, weights, delta)
                excess = self.A @ self._point(found) - 1
                weights = weights * (
                    1 + (0.5 / max(1, excess.max()) if self.tuned else target / (4 * width)) * excess
                )
                weights /= weights.sum()
                total += found
                self.mixture = total / k
                point = self._point(self.mixture)
                yield self.ceiling * point
                if self.tuned and (self.A @ point).max() <= 1 + target:
                    break
            delta = target

    def prices(self) -> Array:
        """The mixture as a price for each of the problem's rows, in the units of `Optimum.prices`.

        A flow's own row only repeats its narrowest link, which takes over that weight. The price of a
        demand belongs to no row.
        """
        own, mixture = np.split(self.mixture.copy(), [len(self.weight)])
        np.add.at(mixture, self.rows.argmax(axis=0), own * ~self.limited)
        return self.total_weight * mixture / self.capacities

    def _point(self, mixture: Array) -> Array:
        return self.weight / np.maximum(self.transposed @ mixture, 1e-300)

    def _widths(self, delta: float, reach: float) -> float:
        """τ·σ: how far below and above 1 a constraint can be at the oracle's points."""
        root = sqrt(2 * delta * self.n)
        sigma = root + 2 * delta * self.n if delta <= 2 else (1 + 2 * delta) / (1 + delta) * reach - 1
        return min(3 * root, 1) * sigma

    def _oracle(self, solution: Array, query: Array, delta: float) -> Array:
        """A mixture whose point meets the query's constraint, and lies near the solution's."""
        s, q = self.transposed @ solution, np.maximum(self.transposed @ query, 1e-300)
        near = (1 + 2 * delta) / (1 + delta)
        if s @ (self.weight / q) <= near:
            return query
        if q @ (self.weight / s) <= 1:
            return solution
        low, high = 0.0, 1.0
        for _ in range(60):
            mix = (low + high) / 2
            reach = s @ (self.weight / ((1 - mix) * s + mix * q))
            if 1 < reach < near:
                break
            low, high = (mix, high) if reach <= 1 else (low, mix)
        return (1 - mix) * solution + mix * query
