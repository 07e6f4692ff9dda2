"""Two classic rules, to compare the papers' with."""

import numpy as np

from ..paths import Array
from .base import Flows, Links, Rule, Value

DRAIN_TIMES = 4  # RCP sends a backlog in this many times 1/gain rounds, which is critically damped
MOST_DRAIN = 0.2  # of the capacity


class DualGradient(Rule):
    """Low and Lapsley's gradient projection on the prices, with one step for all links."""

    name = "dual-gradient"
    alphas = "0 < α < ∞"
    rounds = 6000
    transfers_follow_prices = True

    @staticmethod
    def covers(alpha: float) -> bool:
        return 0 < alpha < np.inf

    def defaults(self) -> dict[str, Value]:
        """A step that is stable even for a flow alone on its links, and so slow for crowded ones."""
        s = self.setting
        return {"step": self.alpha * s.least_weight / s.hops / (4 if s.measured else 1) / s.slowdown}

    def price(self, links: Links) -> Array:
        price = links.memory("price")
        price[:] = np.maximum(price + self.param.step * (links.load - 1) * links.capacity, 0)
        return price

    def rate(self, flows: Flows, price: Array) -> Array:
        return np.minimum(
            np.exp(flows.log_share) * flows.paths.sum(price) ** (-1 / self.alpha), 1.1 * flows.ceiling
        )

    def shadow_price(self, links: Links, price: Array) -> Array:
        return price


class RCP(Rule):
    """The Rate Control Protocol in its α-fair form.

    Each link offers a rate R, and a flow sends at (w / Σ R^−α)^(1/α). The price is −ln R.
    """

    name = "rcp"
    alphas = "α > 0"
    rounds = 1500
    transfers_follow_prices = True

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha > 0

    def defaults(self) -> dict[str, Value]:
        return {"gain": 0.15 / self.setting.slowdown if self.setting.measured else 0.5}

    def price(self, links: Links) -> Array:
        s = self.setting
        price = links.memory("price", np.log(2 / s.even_share))
        load = links.load_to_drain(DRAIN_TIMES / max(self.param.gain, 1e-9), MOST_DRAIN, s.exact_loads)
        price -= np.log(np.maximum(1 + self.param.gain * (1 - load), 0.5))
        # An idle link's offer stops growing once it takes a thousandth from any flow.
        return np.maximum(price, s.least_log_share - np.log(2 * links.capacity) - 7 / self.alpha, out=price)

    def rate(self, flows: Flows, price: Array) -> Array:
        return np.exp(flows.log_share - flows.paths.log_sum(price, self.alpha))

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        return price if np.isinf(self.alpha) else self.alpha * price
