"""Awerbuch and Khandekar, "Stateless Distributed Gradient Descent for Positive Linear Programs", Figure 2.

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
TUNED_ROUNDS = 6000


class AK(PaperRule):
    name = "ak"
    alphas = "α = 0"
    restarts = True  # section 2: a new constraint sets its variables to 0

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 0

    def printed(self, epsilon: float) -> dict[str, Value]:
        m, n, rho = self.setting.links, self.setting.flows, self.setting.width / self.setting.weight_ratio
        mu = log(m * rho / epsilon) / epsilon
        band = epsilon / 4
        beta = band / (10 * mu)
        return {"mu": mu, "band": band, "beta": beta, "delta": beta / (n * rho), "log_scale": 0.0}

    def usual_steepness(self) -> float:
        return STEEPNESS

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        beta = PRICE_STEP / steepness / caution
        return {"mu": steepness, "band": BAND, "beta": beta, "delta": self._tenth_of_a_share}

    def tuned(self) -> dict[str, Value]:
        """A gentle price around full load, from averaged loads if they are noisy. It has no integrator."""
        price: dict[str, Value] = {
            "smoothing": 8.0 * self.setting.measured,
            "log_scale": self.log_typical_price,
        }
        return price | {"mu": 40.0, "band": BAND, "beta": 0.002, "delta": self._tenth_of_a_share}

    @property
    def _tenth_of_a_share(self) -> float:
        return self.setting.weight_ratio / (10 * self.setting.flows * self.setting.width)

    def promised_rounds(self) -> float:
        """The bound's constant is not printed. This is twice the climb from δ to a full link."""
        return 2 * log(1 / self.param.delta) / self.param.beta

    def promised_gap(self) -> float:
        """Theorem 3.8: within a factor of 1 + 6ε."""
        return 1 - 1 / (1 + 6 * self.param.epsilon)

    def longest_step(self) -> float:
        return self.param.beta

    def rounds_to_rest(self) -> float:
        return self.promised_rounds() if self.needs_exact_loads else TUNED_ROUNDS

    def start(self, flows: Flows) -> float:
        return 0.0

    def log_penalty(self, load: Array) -> Array:
        return self.param.mu * (load - 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        p, x = self.param, flows.rate
        cost = np.exp(flows.paths.log_sum(price) - flows.log_weight)
        least = p.delta * exp(self.log_price_unit) / np.exp(flows.log_weight)
        raised = np.maximum(x * (1 + p.beta), least)
        return np.where(cost <= 1 - p.band, raised, np.where(cost >= 1 + p.band, x * (1 - p.beta), x))
