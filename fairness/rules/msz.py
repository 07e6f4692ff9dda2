"""Marašević, Stein and Zussman, "A Fast Distributed Stateless Algorithm for α-Fair Packing Problems".

This is α-FairPSolver. The `paper` constants are a reconstruction: they agree with the paper's prose,
but were not compared with its printed formulas.
"""

from math import exp, log

import numpy as np

from ..paths import Array
from .base import Flows, Links, Value
from .paper import PaperRule


class MSZ(PaperRule):
    name = "msz"
    alphas = "0 < α < ∞"
    rounds = 9000

    @staticmethod
    def covers(alpha: float) -> bool:
        return 0 < alpha < np.inf

    def largest_epsilon(self) -> float:
        return min(1 / 6, 0.9 / self.alpha, (1 - self.alpha) / self.alpha if self.alpha < 1 else 1)

    def printed(self, epsilon: float) -> dict[str, Value]:
        a, m, n, rho = self.alpha, self.setting.links, self.setting.flows, self.setting.width
        spread = log(m * n**2 * rho) / a if a <= 1 else log(m * n**2) + (2 - 1 / a) * log(rho)
        log_delta = -log(2) / a - spread  # of the heaviest flow; δ_j = δ·w_j^(1/α)
        log_scale = -a * log_delta  # C
        kappa = (log_scale + log(m * rho / (epsilon * self.setting.least_weight))) / epsilon
        beta = epsilon / 4 / (5 * (kappa + max(1, a)))
        down = beta if a >= 1 else beta**2 / -(log_delta + log(self.setting.least_weight) / a)
        steps = {"gamma": epsilon / 4, "beta_up": beta, "beta_down": down}
        return {"log_delta": log_delta, "log_scale": log_scale, "kappa": kappa, **steps}

    def tuned(self) -> dict[str, Value]:
        a = self.alpha
        log_delta = -log(3 * self.setting.flows * self.setting.width) * min(max(1, 1 / a), 4)
        kappa = 30 * max(a, 0.25)
        steps = {"gamma": min(0.015 * a, 0.5), "beta_up": 0.001, "beta_down": 0.001}
        return {"log_delta": log_delta, "log_scale": self.log_typical_price, "kappa": kappa, **steps}

    def promised_rounds(self) -> float:
        """The bound's constant is not printed. This is twice the climb from δ to a full link."""
        return -2 * (self.param.log_delta + log(self.setting.least_weight) / self.alpha) / self.param.beta_up

    def start(self, flows: Flows) -> float:
        return 0.0 if self.printed_constants else 1 / (2 * self.setting.flows * self.setting.width)

    def price(self, links: Links) -> Array:
        return self.param.log_scale + self.param.kappa * (self.load(links) - 1) - np.log(links.capacity)

    def rate(self, flows: Flows, price: Array) -> Array:
        p = self.param
        delta = exp(p.log_delta) * np.exp(flows.log_share)
        x = np.clip(flows.rate, delta, 1)
        xi = np.exp(self.alpha * np.log(x) + flows.paths.log_sum(price) - flows.log_weight)
        lowered = np.maximum(x * (1 - p.beta_down), delta)
        return np.where(xi <= 1 - p.gamma, x * (1 + p.beta_up), np.where(xi >= 1 + p.gamma, lowered, x))
