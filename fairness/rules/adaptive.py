"""The default rule: the papers' multiplicative update, with a price whose scale each link learns.

Its fixed point is the exact optimum. It is ours, and has no proof of convergence.
The price on the wire is ln(y)/α, which never overflows and turns into a maximum at α = ∞.

Each link is a proportional-integral controller (`pi_control.py`), which takes longer steps while it carries
transfers (`adaptive_transfers.py`). Each flow moves to the rate that its path's price asks for.
"""

from dataclasses import replace

import numpy as np

from ..paths import EXP_RANGE, Array, Mask
from . import pi_control
from .adaptive_transfers import Surges
from .base import Flows, Links, Rule, Setting, Value, log_above
from .pi_control import Gains

PARAMETERS = ("eta", "k", "gain", "momentum", "smoothing", "boost")  # the gains that `--param` can set
LEAST_ALPHA = 0.04  # below this, rates answer prices too steeply to jump to them, and flows climb instead
CLIMBING_SHARPNESS = 0.25  # what then stands for α in the price
LEAST_EXACT_ALPHA = 0.25  # below this, the long steps for exact loads can cycle
TRICKLE = 1e-3  # of an even share: what a starved flow keeps as it climbs, so that it can come back quickly
ROUNDS_AT_ONE = 400  # enough at α = 1; a smaller α puts the prices further apart
CLIMBING_ROUNDS = 2000


class Adaptive(Rule):
    name = "adaptive"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.setting = setting
        self.climbs = setting.alpha < LEAST_ALPHA
        self.sharpness = CLIMBING_SHARPNESS if self.climbs else setting.alpha
        self.gains = self.usual_gains()
        rounds = CLIMBING_ROUNDS if self.climbs else ROUNDS_AT_ONE / min(setting.alpha, 1)
        self.rounds = round(rounds * setting.slowdown**2)
        super().__init__(setting, given)
        chosen = {key: getattr(self.param, key) for key in PARAMETERS if key in self.given}
        self.gains = replace(self.gains, **chosen)
        self.surges = None if self.climbs else Surges(setting, self.sharpness, chosen)
        self.transfers_follow_prices = bool(self.surges and self.surges.gain == 1)

    def usual_gains(self) -> Gains:
        setting = self.setting
        if not setting.measured and setting.alpha >= LEAST_EXACT_ALPHA:
            return pi_control.exact_gains(setting, self.sharpness)
        gains = pi_control.measured_gains(setting, self.sharpness)
        if not self.climbs:
            return gains
        # A climbing flow is an integrator too, so the link's proportional term has to do most of the work.
        slowdown = setting.slowdown
        return replace(gains, eta=0.04 / slowdown**2, k=0.8, gain=0.2 / slowdown, smoothing=1.0, boost=0.0)

    def defaults(self) -> dict[str, Value]:
        return {key: getattr(self.gains, key) for key in PARAMETERS}

    def price(self, links: Links) -> Array:
        surging = self.surges.busy_links(links) if self.surges else None
        floor = self._floor(links, surging)
        level = self._level(links, floor)
        surge_level = level.copy()
        load = links.load_to_drain(self.gains.drain_rounds, self.gains.most_drain, self.gains.logarithmic)
        proportional = pi_control.control(self.gains, links, load, level, floor, self.sharpness)
        if self.surges and surging is not None:
            proportional[surging] = self.surges.control(links, surge_level, floor)[surging]
            level[surging] = surge_level[surging]
        np.maximum(level, floor, out=level)
        return log_above(level + proportional, floor, self.sharpness)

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
        setting = self.setting
        lightest = np.log(setting.least_weight) / self.sharpness if self.climbs else setting.least_log_share
        lone_flow = lightest - np.log(self._most_alone(links)) * self._rate_exponent
        # All the links of a lone flow's path may share its price.
        least_price = lone_flow - np.log(setting.hops) / self.sharpness
        if self.surges and surging is not None:
            return least_price - np.where(surging, self.surges.depth, self.gains.depth)
        return least_price - self.gains.depth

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
        if self.surges and flows.finite.any():
            step *= np.where(flows.finite, self.surges.gain, self.gains.gain)
        else:
            step *= self.gains.gain
        log_rate += step
        log_rate[flows.fresh] = asked
        np.maximum(log_rate, -EXP_RANGE, out=log_rate)
        return np.exp(log_rate, out=log_rate)

    def _climb(self, flows: Flows, path_price: Array) -> Array:
        """Step along the gradient of the utility less the price, which also works at α = 0."""
        log_marginal_utility = flows.log_weight - self.alpha * np.log(flows.subflows.each(flows.rate))
        gradient = np.clip(log_marginal_utility / self.sharpness - path_price, -1, 1)
        rate = flows.rate * np.exp(self.gains.gain * gradient)
        return np.maximum(rate, TRICKLE * flows.ceiling / self.setting.flows)
