"""Awerbuch and Khandekar, "Stateless Distributed Gradient Descent for Positive Linear Programs", Figure 2.

The paper's α is `band` here. Its objective has no weights, so its variable is weight × rate.
"""

from math import log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import PaperRule


class AK(PaperRule):
    name = "ak"
    alphas = "α = 0"
    restarts = True  # section 2: a new constraint sets its variables to 0

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 0

    def printed(self, epsilon: float) -> dict[str, Value]:
        m, n, rho = self.setting.links, self.setting.flows, self.setting.width / self.setting.least_weight
        mu, band = log(m * rho / epsilon) / epsilon, epsilon / 4
        beta = band / (10 * mu)
        return {"mu": mu, "band": band, "beta": beta, "delta": beta / (n * rho), "log_scale": 0.0}

    def stateless(self) -> dict[str, Value]:
        delta = self.setting.least_weight / (10 * self.setting.flows * self.setting.width)
        return {**self.fixed_scale(), "mu": 40.0, "band": 0.04, "beta": 0.002, "delta": delta}

    def promised_rounds(self) -> float:
        """The bound's constant is not printed. This is twice the climb from δ to a full link."""
        return 2 * log(1 / self.param.delta) / self.param.beta

    def start(self, flows: Flows) -> float:
        return 0.0

    def log_penalty(self, load: Array) -> Array:
        return self.param.mu * (load - 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        p, x = self.param, flows.rate
        cost = np.exp(flows.paths.log_sum(price) - flows.log_weight)
        raised = np.maximum(x * (1 + p.beta), p.delta / np.exp(flows.log_weight))
        return np.where(cost <= 1 - p.band, raised, np.where(cost >= 1 + p.band, x * (1 - p.beta), x))
