"""Run a packing rule on a matrix with exact loads, and judge when it has settled."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .halves import FlowHalf, LinkHalf
from .paths import Array, Paths
from .problem import Packing, Weighting, log_weights
from .rules import NetworkFacts, Rule, Value, make_rule

SETTLED = 0.05


@dataclass
class Iteration:
    """A rule's two halves on one problem, in the papers' units."""

    links: LinkHalf
    flows: FlowHalf
    unit: float

    @classmethod
    def start(
        cls, problem: Packing, kind: type[Rule], alpha: float, given: dict[str, Value] | None = None
    ) -> "Iteration":
        usage = sparse.csr_array(problem.A.T, copy=True)
        least = np.full(usage.shape[1], np.inf)
        np.minimum.at(least, usage.indices, usage.data)
        usage.data /= least[usage.indices]
        capacity = problem.capacities / least
        unit = capacity.max()
        capacity = np.where(np.isinf(least), 1.0, capacity / unit)
        paths, weight = Paths(usage), problem.weights / problem.weights.max()
        outline = NetworkFacts(
            flows=len(weight),
            links=len(capacity),
            width=float((usage.data / capacity[usage.indices]).max()),
            hops=int(paths.hops.max()),
            lightest=float(weight.min()),
            weighting=problem.weighting,
        )
        rule = make_rule(kind, outline.at(alpha), given)
        flows = FlowHalf(rule, weight, problem.demands / unit)
        flows.connect(paths, capacity, np.ones(len(weight), bool))
        return cls(LinkHalf(rule, capacity), flows, unit)

    @property
    def rates(self) -> Array:
        return self.flows.rates * self.unit

    def step(self) -> None:
        self.flows.step(self.links.step(self.flows.flows.paths.carried(self.flows.rates)))


class Settling:
    """Finds the round from which every rate stays near its optimum.

    With `weights`, it follows the weighted sum instead: at α = 0 the optimal rates need not be unique.
    """

    def __init__(self, optimal: Array, weights: Array | None = None, within: float = SETTLED) -> None:
        self.optimal, self.weights = optimal, weights
        self.within, self._since, self._seen = within, 0, 0
        self._low, self._high = optimal * (1 - within), optimal * (1 + within)

    @classmethod
    def of(
        cls, optimal: Array, weights: Array, weighting: Weighting, alpha: float, within: float = SETTLED
    ) -> "Settling":
        return cls(optimal, None if alpha else np.exp(log_weights(weights, weighting, 0)), within)

    def see(self, rates: Array) -> None:
        if self.weights is None:
            self.mark(bool((rates >= self._low).all() and (rates <= self._high).all()))
        else:
            self.mark(self.error(rates) <= self.within)

    def mark(self, near: bool) -> None:
        self._seen += 1
        if not near:
            self._since = self._seen

    def error(self, rates: Array) -> float:
        """The largest |rate/optimal − 1|."""
        sending = self.optimal > 0
        if not sending.any():
            return 0.0
        if self.weights is not None:
            return abs(float(self.weights @ rates / (self.weights @ self.optimal)) - 1)
        return float(np.abs(rates[sending] / self.optimal[sending] - 1).max())

    @property
    def rounds(self) -> int | None:
        return self._since if self._since < self._seen else None
