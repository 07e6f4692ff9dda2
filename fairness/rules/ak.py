"""Awerbuch and Khandekar, "Stateless Distributed Gradient Descent for Positive Linear Programs", Figure 2.

    link:  y = exp(μ·(load − 1))
    flow:  if its path's price is at most 1 − α times its weight,   x ← max(x·(1 + β), δ)
           if its path's price is at least 1 + α times its weight,  x ← x·(1 − β)

The paper's α is `band` here. Its objective has no weights, so its variable is weight × rate.
"""

from math import exp, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import PaperRule

STEEPNESS = 200.0  # links then end about 0.4% short of full
BAND = 0.04  # a flow rests while its path's price is this near its weight
PRICE_STEP = 0.08  # what one step of all its flows does to a link's ln(y); more would jump over the band

TUNED_MU = 40.0
TUNED_BETA = 0.002
TUNED_SMOOTHING = 8.0  # the rounds over which measured loads are averaged
TUNED_ROUNDS = 6000


class AK(PaperRule):
    """Maximises the weighted throughput. Each flow steps up or down by a fixed factor, or rests."""

    name = "ak"
    alphas = "α = 0"
    restarts = True  # section 2: a new constraint sets its variables to 0

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 0

    # The algorithm.

    def start(self, flows: Flows) -> float:
        """Start from nothing. The first step up goes to δ."""
        return 0.0

    def log_penalty(self, load: Array) -> Array:
        """Make the price exponential in the load."""
        return self.param.mu * (load - 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        """Step up if the path's price is below the band around the flow's weight, and down if above."""
        param = self.param
        rate = flows.rate
        price_per_weight = np.exp(flows.paths.log_sum(price) - flows.log_weight)
        least_rate = param.delta * exp(self.log_price_unit) / np.exp(flows.log_weight)
        raised = np.maximum(rate * (1 + param.beta), least_rate)
        lowered = rate * (1 - param.beta)
        rate = np.where(price_per_weight >= 1 + param.band, lowered, rate)
        return np.where(price_per_weight <= 1 - param.band, raised, rate)

    # The constants.

    def printed(self, epsilon: float) -> dict[str, Value]:
        """Return the constants of section 3. Unequal weights widen ρ."""
        m = self.setting.links
        n = self.setting.flows
        rho = self.setting.width / self.setting.weight_ratio
        mu = log(m * rho / epsilon) / epsilon
        band = epsilon / 4
        beta = band / (10 * mu)
        return {
            "mu": mu,
            "band": band,
            "beta": beta,
            "delta": beta / (n * rho),
            "log_scale": 0.0,
        }

    def usual_steepness(self) -> float:
        return STEEPNESS

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """Return a step that is as long as it can be without jumping over the band."""
        return {
            "mu": steepness,
            "band": BAND,
            "beta": PRICE_STEP / steepness / caution,
            "delta": self._tenth_of_a_share,
        }

    def tuned(self) -> dict[str, Value]:
        """Return a gentle price, from averaged loads if they are noisy. This form has no integrator."""
        return {
            "smoothing": TUNED_SMOOTHING if self.setting.measured else 0.0,
            "log_scale": self.log_typical_price,
            "mu": TUNED_MU,
            "band": BAND,
            "beta": TUNED_BETA,
            "delta": self._tenth_of_a_share,
        }

    @property
    def _tenth_of_a_share(self) -> float:
        """Return a δ that gives no flow more than a tenth of an even share of the narrowest link."""
        setting = self.setting
        return setting.weight_ratio / (10 * setting.flows * setting.width)

    # The theorem, and how long a run takes.

    def promised_rounds(self) -> float:
        """Return twice the climb from δ to a full link, since the bound's constant is not printed."""
        return 2 * log(1 / self.param.delta) / self.param.beta

    def promised_gap(self) -> float:
        """Return the gap of Theorem 3.8, by which the throughput is within a factor of 1 + 6ε."""
        return 1 - 1 / (1 + 6 * self.param.epsilon)

    def longest_step(self) -> float:
        return self.param.beta

    def rounds_to_rest(self) -> float:
        """Allow the theorem's rounds under a steep price, and a fixed number under the tuned one."""
        if self.needs_exact_loads:
            return self.promised_rounds()
        return TUNED_ROUNDS
