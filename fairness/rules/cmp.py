"""Criado, Martínez-Rubio and Pokutta, "Fast Algorithms for Packing Proportional Fairness and its Dual".

This is Algorithm 1. Its x, y and z are ln(rate / ceiling), which scales each column's largest entry
to 1. Flows send at x, which may overload links; only `answer` is feasible. Weights divide the gradient.
"""

from math import ceil, log

import numpy as np

from ..paths import Array
from .base import Flows, Links, Value
from .paper import PaperRule


class CMP(PaperRule):
    name = "cmp"
    alphas = "α = 1"
    rounds = 2000

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 1

    def largest_epsilon(self) -> float:
        return self.setting.flows / 2

    def printed(self, epsilon: float) -> dict[str, Value]:
        m, n = self.setting.links, self.setting.flows
        beta = epsilon / (6 * n * log(2 * m * n**2 / epsilon))
        omega = log(m * n / (1 - epsilon / n) / self.setting.least_weight)
        smooth = max(4 * omega * (1 + beta) / beta, 16 * n * log(2 * m * n) / (3 * epsilon) + 1 / 3)
        steps = {"smoothness": smooth, "tau": 1 / (3 * smooth), "eta_limit": 1e300}
        return {"beta": beta, "omega": omega, **steps, "log_scale": 0.0, "margin": epsilon / n}

    def tuned(self) -> dict[str, Value]:
        """η stops growing, so that the rule keeps running for as long as the flows do."""
        beta, omega = 1 / 40, log(2 * self.setting.flows / self.setting.least_weight)
        smooth = (8 if self.setting.measured else 2) * omega / beta
        steps = {
            "smoothness": smooth,
            "tau": 0.05,
            "eta_limit": (1.5 if self.setting.measured else 5) / smooth,
        }
        return {
            "beta": beta,
            "omega": omega,
            **steps,
            "log_scale": log(self.setting.flows) / 2,
            "margin": 0.0,
        }

    def promised_rounds(self) -> float:
        """The paper's T."""
        m, n = self.setting.links, self.setting.flows
        return ceil(log(4 * n * log(2 * m * n) / self.param.epsilon) / -log(1 - self.param.tau))

    def start(self, flows: Flows) -> Array:
        return flows.ceiling * np.exp(-self.param.omega)

    def price(self, links: Links) -> Array:
        return self.param.log_scale + np.log(self.load(links)) / self.param.beta - np.log(links.capacity)

    def rate(self, flows: Flows, price: Array) -> Array:
        p, x = self.param, np.log(flows.rate / flows.ceiling)
        y, z = flows.memory("y", -p.omega), flows.memory("z", -p.omega)
        eta = flows.memory("eta", 1 / (3 * p.smoothness))
        eta[:] = np.minimum(eta / (1 - p.tau), p.eta_limit)
        gradient = np.expm1(np.log(flows.rate) + flows.paths.log_sum(price) - flows.log_weight)
        moved = np.clip(z - p.omega * eta * np.minimum(1, gradient), -p.omega, 0)
        y[:] = x + (moved - z) / (eta * p.smoothness)
        z[:] = moved
        return flows.ceiling * np.exp(p.tau * z + (1 - p.tau) * y)

    def answer(self, flows: Flows) -> Array:
        return flows.ceiling * np.exp(flows.memory("y", -self.param.omega)) / (1 + self.param.margin)
