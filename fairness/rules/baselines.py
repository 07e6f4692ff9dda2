"""Two classic rules, to compare the papers' with."""

import numpy as np

from ..paths import Array
from .base import Flows, Links, Rule, Value

# The dual gradient.
MEASURED_CAUTION = 4  # with measured loads, its step is this many times shorter
MOST_OFFERED = 1.1  # times a flow's ceiling; a path with no price would ask for an endless rate

# RCP.
EXACT_GAIN = 0.5
MEASURED_GAIN = 0.15
LEAST_GAIN = 1e-9  # stands for a gain of 0 in a divisor
DRAIN_TIMES = 4  # RCP sends a backlog in this many times 1/gain rounds, which is critically damped
MOST_DRAIN = 0.2  # of the capacity
LEAST_GROWTH = 0.5  # a link's offer at most halves in a round
IDLE_DEPTH = 7  # an idle link's offer stops growing once it takes e⁻⁷, a thousandth, from any flow


class DualGradient(Rule):
    """Low and Lapsley's gradient projection on the prices, with one step for all links."""

    name = "dual-gradient"
    alphas = "0 < α < ∞"
    rounds = 6000

    @staticmethod
    def covers(alpha: float) -> bool:
        return 0 < alpha < np.inf

    def defaults(self) -> dict[str, Value]:
        """Return a step that is stable even for a flow alone on its links, and so slow for busy links."""
        setting = self.setting
        step = self.alpha * setting.least_weight / setting.hops
        if setting.measured:
            step /= MEASURED_CAUTION
        return {"step": step / setting.slowdown}

    def price(self, links: Links) -> Array:
        """Move each price in proportion to the traffic over the link's capacity, but not below 0."""
        price = links.memory("price")
        change = self.param.step * (links.load - 1) * links.capacity
        price[:] = np.maximum(price + change, 0)
        return price

    def rate(self, flows: Flows, price: Array) -> Array:
        """Send at (w / path price)^(1/α), where the marginal utility equals the path's price."""
        path_price = flows.paths.sum(price)
        asked = np.exp(flows.log_share) * path_price ** (-1 / self.alpha)
        return np.minimum(asked, MOST_OFFERED * flows.ceiling)

    def shadow_price(self, links: Links, price: Array) -> Array:
        return price


class RCP(Rule):
    """The Rate Control Protocol in its α-fair form.

    Each link offers a rate R, and a flow sends at (w / Σ R^−α)^(1/α). The price is −ln R.
    """

    name = "rcp"
    alphas = "α > 0"
    rounds = 1500

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha > 0

    def defaults(self) -> dict[str, Value]:
        """Return the gain, which is lower if loads are noisy or late."""
        if self.setting.measured:
            return {"gain": MEASURED_GAIN / self.setting.slowdown}
        return {"gain": EXACT_GAIN}

    def price(self, links: Links) -> Array:
        """Scale each link's offer by its spare capacity. The first offer is half an even share."""
        setting = self.setting
        gain = self.param.gain
        price = links.memory("price", np.log(2 / setting.even_share))
        drain_rounds = DRAIN_TIMES / max(gain, LEAST_GAIN)
        load = links.load_to_drain(drain_rounds, MOST_DRAIN, gently=setting.exact_loads)
        offer_growth = np.maximum(1 + gain * (1 - load), LEAST_GROWTH)
        price -= np.log(offer_growth)
        # At this price, even the lightest flow would ask for twice the capacity.
        idle_price = setting.least_log_share - np.log(2 * links.capacity)
        floor = idle_price - IDLE_DEPTH / self.alpha
        return np.maximum(price, floor, out=price)

    def rate(self, flows: Flows, price: Array) -> Array:
        """Combine the offers along the path. At α = ∞ the flow takes the least of them."""
        return np.exp(flows.log_share - flows.paths.log_sum(price, self.alpha))

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        """Return ln y, where y = R^−α; at α = ∞, y = 1/R."""
        if np.isinf(self.alpha):
            return price
        return self.alpha * price
