"""Diakonikolas, Fazel and Orecchia, "Fair Packing and Covering on a Relative Scale", Algorithm 3.1.

The paper's variable is rate^(1−α), or ln(rate) at α = 1; the updates here are written in rates.
Its objective has no weights: they divide the gradient here, and widen ρ.
"""

from math import log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import STEEPNESS, PaperRule

MEASURED_AUTOSCALE = 1.05  # the most in a round, since a measured load is late


class DFO(PaperRule):
    name = "dfo"
    alphas = "0 ≤ α < ∞"
    stateless_rounds = 3000

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha < np.inf

    def largest_epsilon(self) -> float:
        return 1 / max(2, 10 * abs(self.alpha - 1))

    @property
    def rho(self) -> float:
        return self.setting.width / self.setting.least_weight

    def printed(self, epsilon: float) -> dict[str, Value]:
        a, m, n = self.alpha, self.setting.links, self.setting.flows
        beta = epsilon / 4 / ((1 + a) * log(4 * m * n * self.rho / epsilon))
        return {
            "beta": beta,
            "log_scale": log(1 + epsilon / 2) / beta,  # C
            "step": beta / ((16 if a < 1 else 4) * (1 + a * beta)),  # for α < 1, εh / ((1 − α)β′)
            "mirror": epsilon / 4 / log(n * self.rho / (1 - epsilon)),  # β′ / (1 − α)
            "margin": epsilon,
            "autoscale": False,
        }

    def stateless(self) -> dict[str, Value]:
        beta = 1 / (40 * max(self.alpha, 0.5))
        return self._gentle(self.fixed_scale(), beta, beta / (6 if self.setting.measured else 2))

    def tuned(self) -> dict[str, Value]:
        beta = self.chosen("beta", 1 / (STEEPNESS * self.sharpness))
        # Autoscale reads loads off the prices, which it can only while every link has the same C.
        if self.parameter("autoscale", False, self.given.get("autoscale", False)):
            return self.stateless()
        return self._gentle(self.moving_scale(), beta, self.stable_step(1 / beta))

    def _gentle(self, scale: dict[str, Value], beta: float, step: float) -> dict[str, Value]:
        return {**scale, "beta": beta, "step": step, "mirror": 0.01, "margin": 0.1, "autoscale": False}

    def promised_rounds(self) -> float:
        """The paper's K."""
        a, m, n, p = self.alpha, self.setting.links, self.setting.flows, self.param
        if a < 1:
            return 2 / ((1 - a) ** 3 * p.mirror * p.step)  # 2/((1 − α)εh), of Theorem 4.4
        if a == 1:
            return 10 * log(8 * self.rho * m * n / p.epsilon) ** 2 / (p.epsilon * p.beta)
        near = min(a - 1, 1)
        return 800 * (1 + a) ** 2 * log(n * self.rho / (p.epsilon * near)) / (p.beta * near)

    def start(self, flows: Flows) -> float:
        return (1 - self.param.margin) / (self.setting.flows * self.rho)

    def log_penalty(self, load: Array) -> Array:
        return np.log(load) / self.param.beta

    def rate(self, flows: Flows, price: Array) -> Array:
        a, p, x = self.alpha, self.param, np.maximum(flows.rate, 1e-200)
        gradient = np.minimum(1, np.expm1(a * np.log(x) + flows.paths.log_sum(price) - flows.log_weight))
        if a < 1:  # the mirror step, in 1 + z = x^−mirror
            x = (x**-p.mirror + p.mirror * p.step * gradient) ** (-1 / p.mirror)
        elif a == 1:
            x = x * np.exp(-p.step * gradient)
        else:
            x = x * (1 + p.step * (a - 1) * gradient) ** (1 / (1 - a))
        if p.autoscale:  # a flow whose links all have room takes it at once
            load = np.exp(p.beta * flows.paths.max(price + np.log(flows.capacity) - p.log_scale))
            room = np.clip((1 - p.margin) / load, 0, MEASURED_AUTOSCALE if self.setting.measured else np.inf)
            x = np.where((room > 1) & (load > 0), flows.rate * room, x)
        return x
