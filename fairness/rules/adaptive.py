"""The default rule: the papers' multiplicative update, with a price whose scale each link learns.

Its fixed point is the exact optimum. It is ours, and has no proof of convergence.
The price on the wire is ln(y)/α, which never overflows and turns into a maximum at α = ∞.

A link moves its level in one of three ways (`levels.py`), and a flow answers in one of two, below.
"""

import numpy as np

from ..paths import EXP_RANGE, Array
from .base import Flows, Links, Rule, Setting, Value, log_above
from .levels import ExactSteps, MeasuredSteps, SurgeSteps

LEAST_ALPHA = 0.04  # below this, rates answer prices too steeply to jump to them, and flows climb instead
CLIMBING_SHARPNESS = 0.25  # what then stands for α in the price
CLIMBING_GAINS = {"eta": 0.04, "k": 0.8, "gain": 0.2, "smoothing": 1.0, "boost": 0.0}
LEAST_EXACT_ALPHA = 0.25  # below this, the long steps for exact loads can cycle
TRICKLE = 1e-3  # of an even share: what a starved flow keeps as it climbs, so that it can come back quickly
ROUNDS_AT_ONE = 400  # enough at α = 1; a smaller α puts the prices further apart


class Adaptive(Rule):
    name = "adaptive"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.climbs = setting.alpha < LEAST_ALPHA
        self.sharpness = CLIMBING_SHARPNESS if self.climbs else setting.alpha
        self.steps = self._kind_of_steps(setting)(setting, self.sharpness)
        rounds = 5 * ROUNDS_AT_ONE if self.climbs else ROUNDS_AT_ONE / min(setting.alpha, 1)
        self.rounds = round(rounds * setting.slowdown**2)
        super().__init__(setting, given)

    def defaults(self) -> dict[str, Value]:
        if not self.climbs:
            return {**self.steps.gains()}
        slow, gains = self.setting.slowdown, CLIMBING_GAINS
        return {**gains, "eta": gains["eta"] / slow**2, "gain": gains["gain"] / slow}

    def price(self, links: Links) -> Array:
        s, floor = self.setting, self._floor(links)
        # The first level is safe: it asks each flow for half an even share of the narrowest link.
        level = links.memory("level", np.log(2 * s.flows * s.width) * self._rate_exponent)
        error = self.steps.move(self.param, links, level, floor)
        np.maximum(level, floor, out=level)
        return log_above(level + self.param.k * error, floor, self.sharpness)

    def rate(self, flows: Flows, price: Array) -> Array:
        path_price = flows.paths.log_sum(price, self.sharpness)
        return self._climb(flows, path_price) if self.climbs else self._jump(flows, path_price)

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        if np.isinf(self.sharpness):
            return np.where(price > self._floor(links), price, -np.inf)
        return self.sharpness * price

    def _kind_of_steps(self, setting: Setting) -> type[ExactSteps | MeasuredSteps | SurgeSteps]:
        if setting.transfers and not self.climbs:
            return SurgeSteps
        return ExactSteps if not setting.measured and setting.alpha >= LEAST_EXACT_ALPHA else MeasuredSteps

    @property
    def _rate_exponent(self) -> float:
        """How the price on the wire grows with −ln(rate)."""
        return self.alpha / self.sharpness if self.climbs else 1.0

    def _floor(self, links: Links) -> Array:
        """The level at which y is exactly 0. It keeps an idle link near the prices that matter."""
        s = self.setting
        lightest = np.log(s.least_weight) / self.sharpness if self.climbs else s.least_log_share
        lone_flow = lightest - np.log(self._most_alone(links)) * self._rate_exponent
        # All the links of a lone flow's path may share its price.
        return lone_flow - np.log(s.hops) / self.sharpness - self.steps.depth

    def _most_alone(self, links: Links) -> Array:
        """The most that a flow can send in all, if it crosses this link."""
        return links.capacity

    def _jump(self, flows: Flows, path_price: Array) -> Array:
        """Go part of the way to the rate that the price asks for; a new flow goes all the way."""
        # In place: on a million flows, each pass over memory counts.
        log_rate = np.log(flows.rate, out=flows.rate)
        step = np.subtract(flows.log_share, path_price, out=path_price)
        np.minimum(step, flows.log_limit, out=step)
        asked = step[flows.fresh]
        step -= log_rate
        step *= self.param.gain
        log_rate += step
        log_rate[flows.fresh] = asked
        return np.exp(np.maximum(log_rate, -EXP_RANGE, out=log_rate), out=log_rate)

    def _climb(self, flows: Flows, path_price: Array) -> Array:
        """Step along the gradient of the utility less the price, which also works at α = 0."""
        worth = flows.log_weight - self.alpha * np.log(flows.bundles.each(flows.rate))
        rate = flows.rate * np.exp(self.param.gain * np.clip(worth / self.sharpness - path_price, -1, 1))
        return np.maximum(rate, TRICKLE * flows.ceiling / self.setting.flows)
