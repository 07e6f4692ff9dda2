"""Diakonikolas, Fazel and Orecchia, "Fair Packing and Covering on a Relative Scale", Algorithm 3.1.

The paper's variable is rate^(1−α), or ln(rate) at α = 1; the updates here are written in rates.
Its objective has no weights: they divide the gradient here, and widen ρ.
"""

from math import exp, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import TUNED_STEEPNESS, PaperRule

STEEPNESS = 800.0  # most backbones of 30 flows are then within 1%
STEEPNESS_PER_ALPHA = 500.0  # a large α spreads the prices further
LOOP_GAIN = 1.8  # the part of a link's error that its flows undo in a round; from 2 on, the rates swing
MARGIN = 0.1  # flows start, and autoscale stops, this far below a full link
CHEAP_LINK = 3.0  # −ln of the least price, times the capacity, that holds a flow back
MOST_AUTOSCALE = 1.02  # in a round, so that a few lost declarations cannot use up the margin


class DFO(PaperRule):
    name = "dfo"
    alphas = "0 ≤ α < ∞"

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha < np.inf

    def largest_epsilon(self) -> float:
        return 1 / max(2, 10 * abs(self.alpha - 1))

    @property
    def rho(self) -> float:
        return self.setting.width / self.setting.weight_ratio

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

    def usual_steepness(self) -> float:
        return max(STEEPNESS, STEEPNESS_PER_ALPHA * self.alpha)

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        beta = self.chosen("beta", 1 / steepness)
        step = LOOP_GAIN / (1 / beta + self.alpha) / caution
        # Under a gentle price, links rest further from full. Autoscale must stop short of that.
        lowest_rest = exp(-beta * (self.log_safe_scale + CHEAP_LINK))
        margin = max(MARGIN, 1 - lowest_rest)
        return {"beta": beta, "step": step, "mirror": 0.01, "margin": margin, "autoscale": True}

    def tuned(self) -> dict[str, Value]:
        # Autoscale reads loads off the prices, which it can only while every link has the same C.
        if self.parameter("autoscale", False, self.given.get("autoscale", False)):
            return self.with_steep_price()
        beta = self.chosen("beta", 1 / (TUNED_STEEPNESS * self.sharpness))
        steps: dict[str, Value] = {"step": self.stable_step(1 / beta), "mirror": 0.01, "margin": MARGIN}
        return {**self.moving_scale(), "beta": beta, **steps, "autoscale": False}

    def promised_rounds(self) -> float:
        """The paper's K."""
        a, m, n, p = self.alpha, self.setting.links, self.setting.flows, self.param
        if a < 1:
            return 2 / ((1 - a) ** 3 * p.mirror * p.step)  # 2/((1 − α)εh), of Theorem 4.4
        if a == 1:
            return 10 * log(8 * self.rho * m * n / p.epsilon) ** 2 / (p.epsilon * p.beta)
        near = min(a - 1, 1)
        return 800 * (1 + a) ** 2 * log(n * self.rho / (p.epsilon * near)) / (p.beta * near)

    def promised_gap(self) -> float:
        """Theorems 4.4, 4.8 and 4.14."""
        factor = 10 if self.alpha > 1 else 3
        return self.gap_for(factor * self.param.epsilon * (abs(1 - self.alpha) or 1))

    def longest_step(self) -> float:
        return self.param.step

    def start(self, flows: Flows) -> float:
        return (1 - self.param.margin) * self.setting.even_share * self.setting.weight_ratio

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
        return self._autoscale(flows, price, x) if p.autoscale else x

    def _autoscale(self, flows: Flows, price: Array, stepped: Array) -> Array:
        """The paper's remark in section 3: a flow whose links all have room takes it at once."""
        p = self.param
        log_penalty = price + np.log(flows.capacity) - p.log_scale - self.log_price_unit
        load = np.exp(p.beta * flows.paths.max(log_penalty))
        at_once = self.printed_constants and not self.setting.measured
        room = np.minimum((1 - p.margin) / load, np.inf if at_once else MOST_AUTOSCALE)
        # Never less than a step, or a flow beside a falling one would stay at the margin for ever.
        scaled = np.maximum(flows.rate * room, stepped)
        return np.where((room > 1) & (load > 0), scaled, stepped)
