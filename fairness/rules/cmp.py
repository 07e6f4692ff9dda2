"""Criado, Martínez-Rubio and Pokutta, "Fast Algorithms for Packing Proportional Fairness and its Dual".

This is Algorithm 1. Its x, y and z are ln(rate / ceiling), which scales each column's largest entry
to 1. Flows send at x, which may overload links; only `answer` is feasible. Weights divide the gradient.
"""

from math import ceil, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import TUNED_STEEPNESS, PaperRule

STEEPNESS = 1500.0  # acceleration pays for a steeper price than the other rules can afford
LOOP_GAIN = 1.0  # y's step, times the steepness
COUPLING = 0.05  # τ
LEAD = 10.0  # z's longest step over y's
HEADROOM = 0.5  # tuned, z may pass 0: a flow alone on its link is then held by that link's price


class CMP(PaperRule):
    name = "cmp"
    alphas = "α = 1"
    always_feasible = False

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 1

    def largest_epsilon(self) -> float:
        return self.setting.flows / 2

    def printed(self, epsilon: float) -> dict[str, Value]:
        m, n = self.setting.links, self.setting.flows
        beta = epsilon / (6 * n * log(2 * m * n**2 / epsilon))
        omega = log(m * n / (1 - epsilon / n) / self.setting.weight_ratio)
        smooth = max(4 * omega * (1 + beta) / beta, 16 * n * log(2 * m * n) / (3 * epsilon) + 1 / 3)
        steps = {"smoothness": smooth, "tau": 1 / (3 * smooth), "eta_limit": 1e300}
        return {"beta": beta, "omega": omega, **steps, "log_scale": 0.0, "margin": epsilon / n}

    def usual_steepness(self) -> float:
        return STEEPNESS

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """The links keep no state. Flows keep the paper's own y, z and η."""
        beta = self.chosen("beta", 1 / steepness)
        return self._steps(beta, LOOP_GAIN * beta / caution, COUPLING, max(LEAD / caution, 1))

    def tuned(self) -> dict[str, Value]:
        beta = self.chosen("beta", 1 / TUNED_STEEPNESS)
        return self.moving_scale() | self._steps(beta, 0.8 * self.stable_step(1 / beta), tau=0.2, lead=1.5)

    def _steps(self, beta: float, step: float, tau: float, lead: float) -> dict[str, Value]:
        """y moves by `step`. η stops growing at `lead` times that, so the rule can run for ever."""
        omega = log(2 * self.setting.flows / self.setting.weight_ratio)
        steps = {"smoothness": omega / step, "tau": tau, "eta_limit": lead * step / omega}
        return {"beta": beta, "omega": omega, **steps, "margin": 0.0}

    def promised_rounds(self) -> float:
        """The paper's T."""
        m, n = self.setting.links, self.setting.flows
        return ceil(log(4 * n * log(2 * m * n) / self.param.epsilon) / -log(1 - self.param.tau))

    def promised_gap(self) -> float:
        """Theorem 2.5: the sum of the n utilities is within 5ε."""
        return self.gap_for(5 * self.param.epsilon / self.setting.flows)

    def longest_step(self) -> float:
        """z leads the way, once η has grown. As printed, η needs many rounds for that, so y leads."""
        p = self.param
        return p.omega / p.smoothness if self.printed_constants else p.omega * p.eta_limit / 2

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
