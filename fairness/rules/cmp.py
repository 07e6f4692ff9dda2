"""Criado, Martínez-Rubio and Pokutta, "Fast Algorithms for Packing Proportional Fairness and its Dual".

    link:  price = C·load^(1/β)
    flow:  η ← η / (1 − τ)
           gradient = min(1, rate · (its path's price) / w − 1)
           z′ = z − ω·η·gradient, kept within [−ω, 0]      (the mirror step)
           y = x + (z′ − z) / (η·L)                        (the gradient step)
           x = τ·z′ + (1 − τ)·y                            (their coupling)

This is Algorithm 1. Its x, y and z are ln(rate / ceiling), which scales each column's largest entry
to 1. Flows send at x, which may overload links; only `answer` is feasible. Weights divide the gradient.
L is `smoothness` here.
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
NO_LIMIT = 1e300  # in the paper, η grows until the last round

TUNED_STEP = 0.8  # y's step, as a part of `stable_step`
TUNED_COUPLING = 0.2
TUNED_LEAD = 1.5
HEADROOM = 0.5  # tuned, z may pass 0: a flow alone on its link is then held by that link's price


class CMP(PaperRule):
    """Reaches proportional fairness by acceleration: each flow couples a short step with a longer one."""

    name = "cmp"
    alphas = "α = 1"
    always_feasible = False

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha == 1

    # The algorithm.

    def start(self, flows: Flows) -> Array:
        """Start at x = −ω."""
        return flows.ceiling * np.exp(-self.param.omega)

    def log_penalty(self, load: Array) -> Array:
        """Make the price a power of the load."""
        return np.log(load) / self.param.beta

    def rate(self, flows: Flows, price: Array) -> Array:
        """Take the mirror step in z and the gradient step in y, and send at a point between them."""
        omega = self.param.omega
        tau = self.param.tau
        smoothness = self.param.smoothness
        highest_z = HEADROOM if self.recentres else 0.0
        x = np.log(flows.rate / flows.ceiling)
        y = flows.memory("y", -omega)
        z = flows.memory("z", -omega)
        eta = flows.memory("eta", 1 / (3 * smoothness))

        eta[:] = np.minimum(eta / (1 - tau), self.param.eta_limit)
        log_path_price = flows.paths.log_sum(price)
        # The ratio is that of the path's price to the flow's marginal utility.
        log_ratio = np.log(flows.rate) + log_path_price - flows.log_weight
        gradient = np.minimum(1, np.expm1(log_ratio))
        new_z = np.clip(z - omega * eta * gradient, -omega, highest_z)
        y[:] = x + (new_z - z) / (eta * smoothness)
        z[:] = new_z
        x = tau * z + (1 - tau) * y
        return flows.ceiling * np.exp(x)

    def answer(self, flows: Flows) -> Array:
        """Return the rates of y, scaled down by the margin that makes them feasible."""
        y = flows.memory("y", -self.param.omega)
        return flows.ceiling * np.exp(y) / (1 + self.param.margin)

    # The constants.

    def largest_epsilon(self) -> float:
        """Return n/2, since this paper's ε is an error in the sum of all n utilities."""
        return self.setting.flows / 2

    def printed(self, epsilon: float) -> dict[str, Value]:
        """Return the constants of Algorithm 1."""
        m = self.setting.links
        n = self.setting.flows
        beta = epsilon / (6 * n * log(2 * m * n**2 / epsilon))
        margin = epsilon / n
        omega = log(m * n / (1 - margin) / self.setting.weight_ratio)
        smoothness = max(
            4 * omega * (1 + beta) / beta,
            16 * n * log(2 * m * n) / (3 * epsilon) + 1 / 3,
        )
        return {
            "beta": beta,
            "omega": omega,
            "smoothness": smoothness,
            "tau": 1 / (3 * smoothness),
            "eta_limit": NO_LIMIT,
            "log_scale": 0.0,
            "margin": margin,
        }

    def usual_steepness(self) -> float:
        return STEEPNESS

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """Return constants with which the links keep no state. Flows keep the paper's own y, z and η."""
        beta = self.chosen("beta", 1 / steepness)
        step = LOOP_GAIN * beta / caution
        lead = max(LEAD / caution, 1)
        return self._with_step(beta, step, COUPLING, lead)

    def tuned(self) -> dict[str, Value]:
        """Return a gentle price with an integrator, and less acceleration."""
        beta = self.chosen("beta", 1 / TUNED_STEEPNESS)
        step = TUNED_STEP * self.stable_step(1 / beta)
        return self.moving_scale() | self._with_step(beta, step, TUNED_COUPLING, TUNED_LEAD)

    def _with_step(self, beta: float, step: float, tau: float, lead: float) -> dict[str, Value]:
        """Return constants with which y moves by `step`.

        η stops growing once z moves `lead` times as far, so that the rule can run for ever.
        """
        omega = log(2 * self.setting.flows / self.setting.weight_ratio)
        return {
            "beta": beta,
            "omega": omega,
            "smoothness": omega / step,
            "tau": tau,
            "eta_limit": lead * step / omega,
            "margin": 0.0,
        }

    # The theorem, and how long a run takes.

    def promised_rounds(self) -> float:
        """Return the paper's T: the rounds in which an error that shrinks by 1 − τ in each falls to ε."""
        m = self.setting.links
        n = self.setting.flows
        first_error = 4 * n * log(2 * m * n)
        e_folds = log(first_error / self.param.epsilon)
        e_folds_per_round = -log(1 - self.param.tau)
        return ceil(e_folds / e_folds_per_round)

    def promised_gap(self) -> float:
        """Return the gap of Theorem 2.5, by which the sum of the n utilities is within 5ε."""
        return self.gap_for(5 * self.param.epsilon / self.setting.flows)

    def longest_step(self) -> float:
        """Go by z, which leads once η has grown. As printed, η needs many rounds for that, so y leads."""
        param = self.param
        if self.printed_constants:
            return param.omega / param.smoothness
        return param.omega * param.eta_limit / 2
