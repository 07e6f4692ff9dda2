"""The default rule: the papers' multiplicative update, with a price whose scale each link learns.

Its fixed point is the exact optimum. It is ours, and has no proof of convergence.
The price on the wire is ln(y)/α, which never overflows and turns into a maximum at α = ∞.

A link moves its level in one of three ways (`levels.py`), and a flow answers in one of two, below.
Only the links on which a transfer has lately begun take the steps for transfers.
"""

import numpy as np

from ..paths import EXP_RANGE, Array, Mask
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
        exact = not setting.measured and setting.alpha >= LEAST_EXACT_ALPHA
        self.steps = (ExactSteps if exact else MeasuredSteps)(setting, self.sharpness)
        rounds = 5 * ROUNDS_AT_ONE if self.climbs else ROUNDS_AT_ONE / min(setting.alpha, 1)
        self.rounds = round(rounds * setting.slowdown**2)
        super().__init__(setting, given)
        chosen = {key: value for key, value in vars(self.param).items() if key in self.given}
        self.surge = None if self.climbs else SurgeSteps(setting, self.sharpness, chosen)
        self.transfers_follow_prices = bool(self.surge and self.surge.gain == 1)

    def defaults(self) -> dict[str, Value]:
        if not self.climbs:
            return {**self.steps.gains()}
        slow, gains = self.setting.slowdown, CLIMBING_GAINS
        return {**gains, "eta": gains["eta"] / slow**2, "gain": gains["gain"] / slow}

    def price(self, links: Links) -> Array:
        surging = self.surge.busy_links(links) if self.surge else None
        floor = self._floor(links, surging)
        level = self._level(links, floor)
        before = level.copy()
        lead = self.param.k * self.steps.move(self.param, links, level, floor)
        if self.surge and surging is not None:
            surge_lead = self.surge.move(links, before, floor)
            level[surging] = before[surging]
            lead[surging] = surge_lead[surging]
        np.maximum(level, floor, out=level)
        return log_above(level + lead, floor, self.sharpness)

    def rate(self, flows: Flows, price: Array) -> Array:
        path_price = flows.paths.log_sum(price, self.sharpness)
        return self._climb(flows, path_price) if self.climbs else self._jump(flows, path_price)

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        if np.isinf(self.sharpness):
            return np.where(price > links.memory("floor"), price, -np.inf)
        return self.sharpness * price

    def _level(self, links: Links, floor: Array) -> Array:
        """Each link's level. If its floor has moved, the level moves too, so that the price stays."""
        # The first level is safe: it asks each flow for half an even share of the narrowest link.
        level = links.memory("level", np.log(2 / self.setting.even_share) * self._rate_exponent)
        old_floor = links.memory("floor", floor)
        moved = old_floor != floor
        if moved.any() and np.isfinite(self.sharpness):
            log_price = self.sharpness * log_above(level[moved], old_floor[moved], self.sharpness)
            level[moved] = np.logaddexp(log_price, self.sharpness * floor[moved]) / self.sharpness
        old_floor[:] = floor
        return level

    @property
    def _rate_exponent(self) -> float:
        """How the price on the wire grows with −ln(rate)."""
        return self.alpha / self.sharpness if self.climbs else 1.0

    def _floor(self, links: Links, surging: Mask | None) -> Array:
        """The level at which y is exactly 0. It keeps an idle link near the prices that matter."""
        s = self.setting
        lightest = np.log(s.least_weight) / self.sharpness if self.climbs else s.least_log_share
        lone_flow = lightest - np.log(self._most_alone(links)) * self._rate_exponent
        # All the links of a lone flow's path may share its price.
        least_price = lone_flow - np.log(s.hops) / self.sharpness
        if self.surge and surging is not None:
            return least_price - np.where(surging, self.surge.depth, self.steps.depth)
        return least_price - self.steps.depth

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
        if self.surge and flows.finite.any():
            step *= np.where(flows.finite, self.surge.gain, self.param.gain)
        else:
            step *= self.param.gain
        log_rate += step
        log_rate[flows.fresh] = asked
        return np.exp(np.maximum(log_rate, -EXP_RANGE, out=log_rate), out=log_rate)

    def _climb(self, flows: Flows, path_price: Array) -> Array:
        """Step along the gradient of the utility less the price, which also works at α = 0."""
        worth = flows.log_weight - self.alpha * np.log(flows.bundles.each(flows.rate))
        rate = flows.rate * np.exp(self.param.gain * np.clip(worth / self.sharpness - path_price, -1, 1))
        return np.maximum(rate, TRICKLE * flows.ceiling / self.setting.flows)
