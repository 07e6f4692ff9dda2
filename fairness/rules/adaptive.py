"""The default rule: the papers' multiplicative update, with a price whose scale each link learns.

Its fixed point is the exact optimum. It is ours, and has no proof of convergence.
The price on the wire is ln(y)/α, which never overflows and turns into a maximum at α = ∞.

Each link is a proportional-integral controller (`pi_control.py`). Each flow moves to the rate that its
path's price asks for. Near α = 0 that rate is all or nothing, so there a flow takes gradient steps instead.
"""

from dataclasses import replace

import numpy as np

from ..paths import EXP_RANGE, Array
from . import pi_control
from .base import Flows, Links, Rule, Setting, Value, log_above
from .pi_control import Gains

PARAMETERS = ("eta", "k", "gain", "momentum", "smoothing", "boost")  # the gains that `--param` can set
LEAST_EXACT_ALPHA = 0.25  # below this, the long steps for exact loads can cycle
FIRST_SHARE = 0.5  # of an even share of the narrowest link: what the first price asks for, to overload none
ROUNDS_AT_ONE = 400  # enough at α = 1; a smaller α puts the prices further apart

# Gradient steps, for the smallest α.
LEAST_ALPHA = 0.04  # below this, rates answer prices too steeply to jump to them
GRADIENT_SHARPNESS = 0.25  # what then stands for α in the price
GRADIENT_ROUNDS = 2000
TRICKLE = 1e-3  # of an even share: what a starved flow keeps, so that it can come back quickly
# Such a flow is an integrator too, so the link's proportional term has to do most of the work.
GRADIENT_GAINS = replace(pi_control.FOR_MEASURED_LOADS, eta=0.04, k=0.8, gain=0.2, smoothing=1.0, boost=0.0)


class Adaptive(Rule):
    """The rule for endless flows that have one path each."""

    name = "adaptive"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.setting = setting
        self.follows_gradient = setting.alpha < LEAST_ALPHA
        if self.follows_gradient:
            self.sharpness = GRADIENT_SHARPNESS
            rounds = float(GRADIENT_ROUNDS)
        else:
            self.sharpness = setting.alpha
            rounds = ROUNDS_AT_ONE / min(setting.alpha, 1)
        self.rounds = round(rounds * setting.slowdown**2)
        self.gains = self.usual_gains()
        super().__init__(setting, given)
        self.chosen_gains = {key: getattr(self.param, key) for key in PARAMETERS if key in self.given}
        self.gains = replace(self.gains, **self.chosen_gains)

    def usual_gains(self) -> Gains:
        """Return the gains that suit this α and these loads, before the user's `--param`."""
        setting = self.setting
        slowdown = setting.slowdown
        if self.follows_gradient:
            gains = pi_control.slowed(GRADIENT_GAINS, slowdown)
            return replace(gains, eta=gains.eta / slowdown, gain=gains.gain / slowdown)
        if setting.measured or setting.alpha < LEAST_EXACT_ALPHA:
            gains = pi_control.slowed(pi_control.FOR_MEASURED_LOADS, slowdown)
            return pi_control.damped(gains, setting.lag)
        return pi_control.FOR_EXACT_LOADS

    def defaults(self) -> dict[str, Value]:
        return {key: getattr(self.gains, key) for key in PARAMETERS}

    # The link half.

    def price(self, links: Links) -> Array:
        """Move each link's level by its load, and return the price: the level plus a proportional term."""
        floor = self._least_price(links) - self.floor_depth(links)
        level = self._level(links, floor)
        proportional = self.move_level(links, level, floor)
        np.maximum(level, floor, out=level)
        return log_above(level + proportional, floor, self.sharpness)

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        if np.isinf(self.sharpness):
            is_priced = price > links.memory("floor")
            return np.where(is_priced, price, -np.inf)
        return self.sharpness * price

    def move_level(self, links: Links, level: Array, floor: Array) -> Array:
        """Take the controller's step: move `level` in place, and return the proportional term."""
        return pi_control.control(self.gains, links, level, floor, self.sharpness)

    def floor_depth(self, links: Links) -> Array | float:
        """Return how far below the least price that matters a level may sink. There, y is exactly 0."""
        return self.gains.depth + self.gains.depth_over_alpha / self.sharpness

    def most_rate(self, links: Links) -> Array:
        """Return the most that a flow can send in all, if it crosses this link."""
        return links.capacity

    def _least_price(self, links: Links) -> Array:
        """Return the price that holds the lightest flow to the link's capacity, when that flow is alone."""
        setting = self.setting
        if self.follows_gradient:
            lightest = np.log(setting.least_weight) / self.sharpness
        else:
            lightest = setting.least_log_share
        log_rate = np.log(self.most_rate(links))
        path_price = lightest - log_rate * self._rate_exponent
        # All the links of that flow's path may share its price.
        return path_price - np.log(setting.hops) / self.sharpness

    def _level(self, links: Links, floor: Array) -> Array:
        """Return each link's level. If its floor has moved, the level moves too, so that the price stays."""
        first_rate = FIRST_SHARE * self.setting.even_share
        level = links.memory("level", -np.log(first_rate) * self._rate_exponent)
        old_floor = links.memory("floor", floor)
        self._follow_capacity(links, level, old_floor)
        moved = old_floor != floor
        sharpness = self.sharpness
        if moved.any() and np.isfinite(sharpness):
            price = log_above(level[moved], old_floor[moved], sharpness)
            level[moved] = np.logaddexp(sharpness * price, sharpness * floor[moved]) / sharpness
        old_floor[:] = floor
        return level

    def _follow_capacity(self, links: Links, level: Array, floor: Array) -> None:
        """Move the level and its floor, in place, so that the rates change as each link's capacity has."""
        old_capacity = links.memory("capacity", links.capacity)
        if np.array_equal(old_capacity, links.capacity):
            return
        step = np.log(old_capacity / links.capacity) * self._rate_exponent
        level += step
        floor += step
        old_capacity[:] = links.capacity

    @property
    def _rate_exponent(self) -> float:
        """Return how much the price on the wire grows with −ln(rate)."""
        if self.follows_gradient:
            return self.alpha / self.sharpness
        return 1.0

    # The flow half.

    def rate(self, flows: Flows, price: Array) -> Array:
        path_price = flows.paths.log_sum(price, self.sharpness)
        if self.follows_gradient:
            return self.gradient_step(flows, path_price)
        return self._approach(flows, path_price)

    def flow_gain(self, flows: Flows) -> Array | float:
        """Return the part of the way that each flow goes to the rate that its prices ask for."""
        return self.gains.gain

    def gradient_step(self, flows: Flows, path_price: Array) -> Array:
        """Step along the gradient of the utility less the price, which also works at α = 0."""
        total_rate = flows.subflows.each(flows.rate)
        log_marginal_utility = flows.log_weight - self.alpha * np.log(total_rate)
        gradient = log_marginal_utility / self.sharpness - path_price
        step = self.gains.gain * np.clip(gradient, -1, 1)
        least_rate = TRICKLE * flows.ceiling / self.setting.flows
        return np.maximum(flows.rate * np.exp(step), least_rate)

    def _approach(self, flows: Flows, path_price: Array) -> Array:
        """Go part of the way to the rate that the price asks for. A new flow goes all the way."""
        # All is done in place: on a million flows, each pass over memory counts.
        log_rate = np.log(flows.rate, out=flows.rate)
        log_asked = np.subtract(flows.log_share, path_price, out=path_price)
        np.minimum(log_asked, flows.log_limit, out=log_asked)
        asked_of_new_flows = log_asked[flows.fresh]
        step = np.subtract(log_asked, log_rate, out=log_asked)
        step *= self.flow_gain(flows)
        log_rate += step
        log_rate[flows.fresh] = asked_of_new_flows
        np.maximum(log_rate, -EXP_RANGE, out=log_rate)
        return np.exp(log_rate, out=log_rate)
