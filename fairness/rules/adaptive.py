"""The default rule: the papers' multiplicative update, with a price whose scale each link learns.

Its fixed point is the exact optimum. It is ours, and has no proof of convergence.
The price on the wire is ln(y)/α, which never overflows and turns into a maximum at α = ∞.
"""

import numpy as np

from ..paths import Array
from .base import Flows, Links, Rule, Setting, Value

LEAST_SHARPNESS = 0.25  # below this α, rates answer prices too steeply to jump to them


class Adaptive(Rule):
    name = "adaptive"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.sharpness = max(setting.alpha, LEAST_SHARPNESS)
        self.exact = not setting.measured and setting.alpha >= LEAST_SHARPNESS
        # How far the floor lies below a lone flow's price, which all the links of its path may share.
        # Nearer, and the price is too steep there; further, and an idle link is slow to wake.
        shared = np.log(setting.hops)
        self.depth = 0.65 + (0.45 + shared) / self.sharpness if self.exact else 0.5 + shared / self.sharpness
        self.rounds = 400 if setting.alpha >= 0.5 else 2000
        super().__init__(setting, given)

    def defaults(self) -> dict[str, Value]:
        if self.exact:
            return {"eta": 1.7, "k": 0.8, "gain": 0.6, "momentum": 0.97}
        if self.alpha < LEAST_SHARPNESS:
            return {"eta": 0.04, "k": 0.8, "gain": 0.2, "smoothing": 1.0, "boost": 0.0}
        return {"eta": 0.15, "k": 0.0, "gain": 0.8, "smoothing": 1.5, "boost": 0.8}

    def price(self, links: Links) -> Array:
        s, sharpness = self.setting, self.sharpness
        level = links.memory("level", np.log(2 * s.flows * s.width) * min(1, self.alpha / sharpness))
        # At the floor the price is exactly 0, yet an idle link is never far from the prices that matter.
        lightest = s.least_log_share if self.alpha == sharpness else np.log(s.least_weight) / sharpness
        floor = lightest - np.log(links.capacity) * min(1, self.alpha / sharpness) - self.depth
        lead = self._exact_step(links, level, floor) if self.exact else self._measured_step(links, level)
        np.maximum(level, floor, out=level)
        price = np.maximum(level + self.param.k * lead, floor)
        return (
            price
            if np.isinf(sharpness)
            else price + np.log(-np.expm1(sharpness * (floor - price))) / sharpness
        )

    def _exact_step(self, links: Links, level: Array, floor: Array) -> Array:
        """Step by ln(load), and gather speed for as long as the load hardly answers."""
        error, speed, last = (
            np.log(np.maximum(links.load, 1e-30)),
            links.memory("speed"),
            links.memory("error", np.nan),
        )
        first = np.isnan(last) | (last < -60)  # the link has had no traffic
        stuck = (error * speed > 0) & (error / last > 0.55)
        speed[:] = (
            np.clip(np.where(stuck, self.param.momentum, 0.25) * speed, -0.5, 0.5) + self.param.eta * error
        )
        level += np.where(first, error, speed)
        speed[first | (level < floor)] = 0
        last[:] = error
        return np.where(first, 0, error)

    def _measured_step(self, links: Links, level: Array) -> Array:
        """Step by the bytes over or under capacity, so that counting noise cancels instead of adding up."""
        error, mean, drift = np.minimum(links.load - 1, 3), links.memory("error"), links.memory("drift")
        # Smooth here and not in the flows: at a large α they take a maximum, which noise would bias.
        mean += (error - mean) / (1 + self.param.smoothing)
        # A small error that lasts means that other links are undoing this one's steps.
        np.clip(drift + (mean - drift) / 40, -0.01, 0.01, out=drift)
        level += self.param.eta * mean + self.param.boost * drift
        starting = links.memory("starting", 1.0)  # the first price is safe, and can be far too high
        starting *= links.load < 0.05
        level -= 2 * self.param.eta * starting
        return mean

    def rate(self, flows: Flows, price: Array) -> Array:
        step = flows.paths.log_sum(price, self.sharpness)
        log_rate = np.log(flows.rate, out=flows.rate)
        if self.alpha < self.sharpness:
            step = np.clip((flows.log_weight - self.alpha * log_rate) / self.sharpness - step, -1, 1)
            # A starved flow keeps a trickle, from which it can come back quickly.
            trickle = 1e-3 if self.setting.measured or self.alpha == 0 else 1e-100
            return np.maximum(
                np.exp(log_rate + self.param.gain * step), trickle * flows.ceiling / self.setting.flows
            )
        # In place: on a million flows, each pass over memory counts.
        np.subtract(flows.log_share, step, out=step)
        np.minimum(step, flows.log_limit, out=step)
        asked = step[flows.fresh]
        step -= log_rate
        step *= self.param.gain
        log_rate += step
        log_rate[flows.fresh] = asked
        return np.exp(np.maximum(log_rate, -600, out=log_rate), out=log_rate)
