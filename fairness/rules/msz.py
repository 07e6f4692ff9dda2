"""Marašević, Stein and Zussman, "A Fast Distributed Stateless Algorithm for α-Fair Packing Problems".

This is α-FairPSolver. The `paper` constants are a reconstruction: they agree with the paper's prose,
but were not compared with its printed formulas.
"""

from math import exp, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import TUNED_STEEPNESS, PaperRule

STEEPNESS = 500.0  # up to α = 1, and for each unit of α above it
BAND = 0.01  # γ/α: a flow rests while its rate is this near the one that its price asks for
PRICE_STEP = (
    4.0  # what one step of all its flows does to a link's ln(y), in units of γ; more makes it chatter
)
START = 0.9  # of 1/n of its narrowest link, which overloads no link; the paper allows any start
RAMP = 0.75  # the tuned γ


class MSZ(PaperRule):
    name = "msz"
    alphas = "0 < α < ∞"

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
        kappa = (log_scale + log(m * rho / (epsilon * self.setting.weight_ratio))) / epsilon
        beta = epsilon / 4 / (5 * (kappa + max(1, a)))
        down = beta if a >= 1 else beta**2 / -(log_delta + log(self.setting.weight_ratio) / a)
        steps = {"gamma": epsilon / 4, "beta_up": beta, "beta_down": down}
        return {"log_delta": log_delta, "log_scale": log_scale, "kappa": kappa, **steps}

    def usual_steepness(self) -> float:
        return STEEPNESS * max(self.alpha, 1)

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        kappa = self.chosen("kappa", steepness)
        gamma = min(BAND * self.alpha, RAMP)
        beta = PRICE_STEP * gamma / (kappa + self.alpha) / caution
        steps = {"gamma": gamma, "beta_up": beta, "beta_down": beta}
        return {"log_delta": self._log_delta(20), "kappa": kappa, **steps}

    def tuned(self) -> dict[str, Value]:
        kappa = self.chosen("kappa", TUNED_STEEPNESS * self.sharpness)
        beta = RAMP * self.stable_step(kappa)
        steps = {"gamma": RAMP, "beta_up": beta, "beta_down": beta}
        return {**self.moving_scale(), "log_delta": self._log_delta(20), "kappa": kappa, **steps}

    def _log_delta(self, most: float) -> float:
        """A third of the least even share, to the power 1/α (up to `most`) below α = 1."""
        return -log(3 * self.setting.flows * self.setting.width) * min(max(1, 1 / self.alpha), most)

    def promised_rounds(self) -> float:
        """The bound's constant is not printed. This is twice the climb from δ to a full link."""
        return -2 * (self.param.log_delta + log(self.setting.weight_ratio) / self.alpha) / self.param.beta_up

    def promised_gap(self) -> float:
        return self.gap_for(self.param.epsilon)

    def longest_step(self) -> float:
        return self.param.beta_up

    def rounds_to_rest(self) -> float:
        """Every step has the same length, so the rates rest soon after the climb."""
        if self.printed_constants:
            return self.promised_rounds() / 2
        climb = log(self.setting.flows / START)
        return (climb + 1) / self.param.beta_up

    def start(self, flows: Flows) -> Array | float:
        if self.printed_constants:
            return 0.0
        return super().start(flows) if self.recentres else START * flows.ceiling / self.setting.flows

    def log_penalty(self, load: Array) -> Array:
        return self.param.kappa * (load - 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        p, widest = self.param, self.setting.widest
        relative_share = np.exp(flows.log_share - self.setting.most_log_weight / self.alpha)
        delta = exp(p.log_delta) * widest * relative_share
        x = np.clip(flows.rate, delta, widest)
        xi = np.exp(self.alpha * np.log(x) + flows.paths.log_sum(price) - flows.log_weight)
        # As printed, a flow rests while ξ is within γ of 1. Tuned, it takes that part of a step.
        within = (1 - xi) / p.gamma if self.recentres else 0.0
        step = np.where(xi <= 1 - p.gamma, 1.0, np.where(xi >= 1 + p.gamma, -1.0, within))
        return np.maximum(x * (1 + step * np.where(step > 0, p.beta_up, p.beta_down)), delta)
