"""Run a packing rule on a matrix with exact loads, and judge when it has settled."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .halves import FlowHalf, LinkHalf
from .paths import Array, Paths
from .problem import Packing, Weighting, log_weights
from .rules import NetworkFacts, Rule, Value, make_rule

SETTLED = 0.05  # a rate has settled once it stays within this part of its optimum


@dataclass
class Iteration:
    """A rule's two halves on one problem, in the papers' units."""

    link_half: LinkHalf
    flow_half: FlowHalf
    unit: float  # the problem's rate that the rule calls 1

    @classmethod
    def start(
        cls,
        problem: Packing,
        kind: type[Rule],
        alpha: float,
        given: dict[str, Value] | None = None,
    ) -> "Iteration":
        """Scale the problem to the papers' units, set the rule up with `given`, and start every flow."""
        usage = sparse.csr_array(problem.A.T, copy=True)
        flow_count, link_count = usage.shape

        # Scale each link's constraint so that its least entry is 1, and then the largest capacity to 1.
        least_entry = np.full(link_count, np.inf)
        np.minimum.at(least_entry, usage.indices, usage.data)
        usage.data /= least_entry[usage.indices]
        capacity = problem.capacities / least_entry
        unit = capacity.max()
        unused = np.isinf(least_entry)
        capacity = np.where(unused, 1.0, capacity / unit)
        weight = problem.weights / problem.weights.max()

        paths = Paths(usage)
        load_per_rate = usage.data / capacity[usage.indices]
        facts = NetworkFacts(
            flows=flow_count,
            links=link_count,
            width=float(load_per_rate.max()),
            hops=int(paths.hops.max()),
            lightest=float(weight.min()),
            weighting=problem.weighting,
        )
        rule = make_rule(kind, facts.at(alpha), given)
        flow_half = FlowHalf(rule, weight, problem.demands / unit)
        flow_half.connect(paths, capacity, active=np.ones(flow_count, bool))
        return cls(LinkHalf(rule, capacity), flow_half, unit)

    @property
    def rates(self) -> Array:
        """Return the flows' rates in the problem's units."""
        return self.flow_half.rates * self.unit

    def step(self) -> None:
        """Run one round: the links price their traffic, and the flows answer."""
        paths = self.flow_half.flows.paths
        carried = paths.carried(self.flow_half.rates)
        price = self.link_half.step(carried)
        self.flow_half.step(price)


class Settling:
    """Finds the round from which every rate stays near its optimum.

    With `weights`, it follows the weighted sum instead: at α = 0 the optimal rates need not be unique.
    """

    def __init__(self, optimal: Array, weights: Array | None = None, within: float = SETTLED) -> None:
        self.optimal = optimal
        self.weights = weights
        self.within = within
        self._low = optimal * (1 - within)
        self._high = optimal * (1 + within)
        self._rounds_seen = 0
        self._last_far_round = 0  # counted from 1

    @classmethod
    def of(
        cls,
        optimal: Array,
        weights: Array,
        weighting: Weighting,
        alpha: float,
        within: float = SETTLED,
    ) -> "Settling":
        """Follow the weighted sum at α = 0, and every rate at any other α."""
        if alpha != 0:
            return cls(optimal, None, within)
        utility_weights = np.exp(log_weights(weights, weighting, alpha=0))
        return cls(optimal, utility_weights, within)

    def see(self, rates: Array) -> None:
        """Judge the rates of one more round."""
        if self.weights is None:
            self.mark(self._all_near(rates))
        else:
            self.mark(self.error(rates) <= self.within)

    def _all_near(self, rates: Array) -> bool:
        """Say whether every rate is within the band around its optimum."""
        if not (rates >= self._low).all():
            return False
        return bool((rates <= self._high).all())

    def mark(self, near: bool) -> None:
        """Count one more round, which the caller has judged."""
        self._rounds_seen += 1
        if not near:
            self._last_far_round = self._rounds_seen

    def error(self, rates: Array) -> float:
        """Return the largest |rate/optimal − 1|; with `weights`, that of the weighted sum."""
        sending = self.optimal > 0
        if not sending.any():
            return 0.0
        if self.weights is not None:
            total = self.weights @ rates
            optimal_total = self.weights @ self.optimal
            return abs(float(total / optimal_total) - 1)
        ratios = rates[sending] / self.optimal[sending]
        return float(np.abs(ratios - 1).max())

    @property
    def rounds(self) -> int | None:
        """Return how many rounds passed before the rates stayed near; None if they are not near yet."""
        if self._last_far_round < self._rounds_seen:
            return self._last_far_round
        return None
