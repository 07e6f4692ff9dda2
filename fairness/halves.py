"""Run a rule's two halves. The simulator, the controller and the agents all go through here."""

from typing import Any

import numpy as np

from .errors import RunError, located
from .paths import Array, Mask, Paths, Subflows
from .problem import log_weights
from .rules.base import Flows, Links, Rule

OVERSHOOT = 2.0  # a flow may offer this many times its narrowest link, so that overload can be seen
TINY = 1e-300
HOLD_SECONDS, HOLD_ROUNDS = 0.5, 5  # a flow that hears no prices keeps its rate for the longer of these,
HALF_LIFE_SECONDS = 0.5  # and then halves it this often,
LEAST_SHARE = 0.01  # down to this part of an even share, from which a multiplicative rule can recover


class LinkHalf:
    def __init__(self, rule: Rule, capacity: Array) -> None:
        self.rule = rule
        self.links = Links(len(capacity))
        self.links.capacity = capacity

    def step(self, carried: Array, backlog: Array | float = 0.0, new_transfer: Mask | bool = False) -> Array:
        """Prices, from the traffic offered to each link and the rounds of work in its queue."""
        self.links.new_transfer = new_transfer
        self.links.load, self.links.backlog = carried / self.links.capacity, backlog
        return _call(self.rule, "price", self.links)

    def log_shadow_price(self, price: Array) -> Array:
        """ln y_i for the last step's prices, in the rule's units; NaN if the rule does not say."""
        return _call(self.rule, "log_shadow_price", self.links, price)


class FlowHalf:
    """Flows that are not active send nothing, and start afresh when they become active."""

    def __init__(
        self,
        rule: Rule,
        weight: Array,
        demand: Array,
        subflows: Subflows | None = None,
        finite: Mask | None = None,
    ) -> None:
        self.rule, self.demand = rule, demand
        self.flows = flows = Flows(len(weight))
        alpha, weighting = rule.alpha, rule.setting.weighting
        nothing = np.zeros(len(weight))
        flows.log_weight = nothing if np.isinf(alpha) else log_weights(weight, weighting, alpha)
        flows.log_share = log_weights(weight, weighting, alpha, alpha) if alpha else nothing
        flows.demand, flows.subflows = demand, subflows or Subflows(np.arange(len(weight)))
        flows.finite = np.zeros(len(weight), bool) if finite is None else finite
        flows.rate, flows.fresh = nothing.copy(), np.arange(0)
        self.active: Mask = np.zeros(len(weight), bool)
        self._all_active = False

    @property
    def rates(self) -> Array:
        """What the flows send. The next step may overwrite it."""
        return self.flows.rate if self._all_active else self.flows.rate * self.active

    def connect(self, paths: Paths, capacity: Array, active: Mask) -> None:
        """Set the paths, their links' capacities and who sends."""
        flows = self.flows
        active = active & (paths.hops > 0)
        starting = active & ~self.active
        if self.rule.restarts and self.active.any():
            gained = (paths.usage > flows.paths.usage).sum(axis=1) > 0
            starting |= active & (gained | (paths.sum((capacity < flows.capacity).astype(float)) > 0))
        flows.paths, flows.capacity = paths, capacity
        flows.ceiling = np.maximum(paths.ceiling(capacity), TINY)
        self.limit = np.minimum(self.demand, OVERSHOOT * flows.ceiling)
        flows.log_limit = np.log(self.limit)
        self.active, self._all_active = active, bool(active.all())
        self.restart(starting, _call(self.rule, "start", flows))

    def restart(self, which: Mask, rate: Array | float, fresh: bool = True) -> None:
        """Make some flows forget everything, and give them `rate`."""
        flows = self.flows
        flows.rate = np.minimum(np.where(which, rate, flows.rate), self.limit)
        if fresh:
            flows.fresh = np.union1d(flows.fresh, np.flatnonzero(which))
        for name, kept in flows.kept.items():
            kept[which] = flows.initial[name][which]

    def scramble(self, which: Mask, draw: np.random.Generator) -> None:
        """A fault: give flows any rate up to their narrowest link's."""
        self.restart(which, self.flows.ceiling * draw.uniform(0.01, 1, len(which)), fresh=False)

    def back_off(self, silence: Array, elapsed: float, round_seconds: float) -> None:
        """Slow the flows that have heard nothing for too long, for `elapsed` more seconds."""
        if (deaf := silence > max(HOLD_SECONDS, HOLD_ROUNDS * round_seconds)).any():
            rate = self.flows.rate
            least = np.minimum(rate, LEAST_SHARE * self.flows.ceiling / self.rule.setting.flows)
            self.flows.rate = np.where(
                deaf, np.maximum(rate * 0.5 ** (elapsed / HALF_LIFE_SECONDS), least), rate
            )

    def step(self, price: Array, heard: Mask | None = None) -> None:
        """Update the flows that heard `price`; all of them by default."""
        flows = self.flows
        if heard is None:
            rate = _call(self.rule, "rate", flows, price)
            flows.fresh = flows.fresh[:0]
        else:
            before, memory = flows.rate.copy(), {name: kept.copy() for name, kept in flows.kept.items()}
            rate = np.where(heard, _call(self.rule, "rate", flows, price), before)
            for name, kept in flows.kept.items():
                np.copyto(kept, memory.get(name, flows.initial[name]), where=~heard)
            flows.fresh = flows.fresh[~heard[flows.fresh]]
        if not self._all_active:
            rate = np.where(self.active, rate, self.limit)  # any number that the rule can digest
        flows.rate = np.minimum(rate, self.limit, out=rate)
        if not rate.min() >= 0:
            raise RunError(f"rule {self.rule.name} gave a rate that is negative or not a number")


def _call(rule: Rule, method: str, view: Links | Flows, *more: Any) -> Array:
    try:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            result = np.asarray(getattr(rule, method)(view, *more), float)
        return result if result.shape == (view.size,) else np.broadcast_to(result, view.size).copy()
    except Exception as error:
        raise RunError(f"rule {rule.name} failed in `{method}`: {located(error, rule.name)}") from error
