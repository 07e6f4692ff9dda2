"""Criado, Martínez-Rubio and Pokutta, "Fast Algorithms for Packing Proportional Fairness and its Dual".

This is Algorithm 1. Its x, y and z are ln(rate / ceiling), which scales each column's largest entry
to 1. Flows send at x, which may overload links; only `answer` is feasible. Weights divide the gradient.
"""

from math import ceil, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import STEEPNESS, PaperRule

HEADROOM = 0.5  # tuned, z may pass 0: a flow alone on its link is then held by that link's price


class CMP(PaperRule):
    name = "cmp"
    alphas = "α = 1"
    stateless_rounds = 2000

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

    def stateless(self) -> dict[str, Value]:
        """The links are; flows keep the paper's y, z and η."""
        beta, measured = 1 / 40, self.setting.measured
        scale = self.fixed_scale() | {"log_scale": log(self.setting.flows) / 2}
        return self._gentle(scale, beta, beta / (8 if measured else 2), tau=0.05, lead=1.5 if measured else 5)

    def tuned(self) -> dict[str, Value]:
        beta = self.chosen("beta", 1 / STEEPNESS)
        return self._gentle(self.moving_scale(), beta, 0.8 * self.stable_step(1 / beta), tau=0.2, lead=1.5)

    def _gentle(
        self, scale: dict[str, Value], beta: float, step: float, tau: float, lead: float
    ) -> dict[str, Value]:
        """y moves by `step`. η stops growing at `lead` times that, so the rule can run for ever."""
        omega = log(2 * self.setting.flows / self.setting.least_weight)
        steps = {"smoothness": omega / step, "tau": tau, "eta_limit": lead * step / omega}
        return {**scale, "beta": beta, "omega": omega, **steps, "margin": 0.0}

    def promised_rounds(self) -> float:
        """The paper's T."""
        m, n = self.setting.links, self.setting.flows
        return ceil(log(4 * n * log(2 * m * n) / self.param.epsilon) / -log(1 - self.param.tau))

    def start(self, flows: Flows) -> Array:
        return flows.ceiling * np.exp(-self.param.omega)

    def log_penalty(self, load: Array) -> Array:
        return np.log(load) / self.param.beta

    def rate(self, flows: Flows, price: Array) -> Array:
        p, x = self.param, np.log(flows.rate / flows.ceiling)
        y, z = flows.memory("y", -p.omega), flows.memory("z", -p.omega)
        eta = flows.memory("eta", 1 / (3 * p.smoothness))
        eta[:] = np.minimum(eta / (1 - p.tau), p.eta_limit)
        gradient = np.expm1(np.log(flows.rate) + flows.paths.log_sum(price) - flows.log_weight)
        moved = np.clip(z - p.omega * eta * np.minimum(1, gradient), -p.omega, HEADROOM * self.recentres)
        y[:] = x + (moved - z) / (eta * p.smoothness)
        z[:] = moved
        return flows.ceiling * np.exp(p.tau * z + (1 - p.tau) * y)

    def answer(self, flows: Flows) -> Array:
        return flows.ceiling * np.exp(flows.memory("y", -self.param.omega)) / (1 + self.param.margin)
