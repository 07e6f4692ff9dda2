"""Marašević, Stein and Zussman, "A Fast Distributed Stateless Algorithm for α-Fair Packing Problems".

    link:  y = C·exp(κ·(load − 1))
    flow:  ξ = x^α · (its path's price) / w
           if ξ ≤ 1 − γ,  x ← x·(1 + β₁)
           if ξ ≥ 1 + γ,  x ← max(x·(1 − β₂), δ_j)

This is α-FairPSolver. β₁ and β₂ are `beta_up` and `beta_down` here. The `paper` constants are a
reconstruction: they agree with the paper's prose, but were not compared with its printed formulas.
"""

from math import exp, log

import numpy as np

from ..paths import Array
from .base import Flows, Value
from .paper import TUNED_STEEPNESS, PaperRule

STEEPNESS = 500.0  # up to α = 1, and for each unit of α above it
BAND = 0.01  # γ/α: a flow rests while its rate is this near the one that its price asks for
PRICE_STEP = 4.0  # what one step of all its flows does to a link's ln(y), over γ; more makes it chatter
START = 0.9  # of 1/n of its narrowest link, which overloads no link; the paper allows any start
TUNED_GAMMA = 0.75  # also the most that the stateless γ can be
MOST_DELTA_POWER = 20  # below α = 1, δ has the power 1/α, up to this


class MSZ(PaperRule):
    """Each flow compares its path's price with its marginal utility, and steps by a fixed factor or rests."""

    name = "msz"
    alphas = "0 < α < ∞"

    @staticmethod
    def covers(alpha: float) -> bool:
        return 0 < alpha < np.inf

    # The algorithm.

    def start(self, flows: Flows) -> Array | float:
        """Start from δ with the printed constants, and otherwise from a share that overloads no link."""
        if self.printed_constants:
            return 0.0  # the first round raises it to δ
        if self.recentres:
            return super().start(flows)
        return START * flows.ceiling / self.setting.flows

    def log_penalty(self, load: Array) -> Array:
        """Make the price exponential in the load."""
        return self.param.kappa * (load - 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        """Step up if ξ, the path's price over the marginal utility, is below 1, and down if it is above."""
        param = self.param
        least_rate = self._least_rates(flows)
        rate = np.clip(flows.rate, least_rate, self.setting.widest)
        log_path_price = flows.paths.log_sum(price)
        log_xi = self.alpha * np.log(rate) + log_path_price - flows.log_weight
        xi = np.exp(log_xi)

        # In the paper, a flow keeps its rate while ξ is within γ of 1. The tuned form takes a small step
        # there, in proportion to the difference.
        direction = (1 - xi) / param.gamma if self.recentres else 0.0
        direction = np.where(xi >= 1 + param.gamma, -1.0, direction)
        direction = np.where(xi <= 1 - param.gamma, 1.0, direction)
        beta = np.where(direction > 0, param.beta_up, param.beta_down)
        return np.maximum(rate * (1 + direction * beta), least_rate)

    def _least_rates(self, flows: Flows) -> Array:
        """Return each flow's δ_j = δ·w_j^(1/α), where δ is the heaviest flow's."""
        heaviest_log_share = self.setting.most_log_weight / self.alpha
        relative_share = np.exp(flows.log_share - heaviest_log_share)
        return exp(self.param.log_delta) * self.setting.widest * relative_share

    # The constants.

    def largest_epsilon(self) -> float:
        """Return min(1/6, 9/(10α)), and below α = 1 no more than (1 − α)/α."""
        alpha = self.alpha
        largest = min(1 / 6, 0.9 / alpha)
        if alpha < 1:
            return min(largest, (1 - alpha) / alpha)
        return largest

    def printed(self, epsilon: float) -> dict[str, Value]:
        """Return the paper's constants, as reconstructed."""
        alpha = self.alpha
        m = self.setting.links
        n = self.setting.flows
        rho = self.setting.width
        least_weight = self.setting.weight_ratio

        if alpha <= 1:
            log_spread = log(m * n**2 * rho) / alpha
        else:
            rho_power = 2 - 1 / alpha
            log_spread = log(m * n**2) + rho_power * log(rho)
        log_delta = -log(2) / alpha - log_spread  # of the heaviest flow
        log_scale = -alpha * log_delta  # ln C
        kappa = (log_scale + log(m * rho / (epsilon * least_weight))) / epsilon
        gamma = epsilon / 4
        beta = gamma / (5 * (kappa + max(1, alpha)))
        beta_down = beta
        if alpha < 1:
            beta_down = beta**2 / -self._lightest_log_delta(log_delta)
        return {
            "log_delta": log_delta,
            "log_scale": log_scale,
            "kappa": kappa,
            "gamma": gamma,
            "beta_up": beta,
            "beta_down": beta_down,
        }

    def usual_steepness(self) -> float:
        return STEEPNESS * max(self.alpha, 1)

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """Return a narrow band, and steps that are as long as they can be without chatter."""
        kappa = self.chosen("kappa", steepness)
        gamma = min(BAND * self.alpha, TUNED_GAMMA)
        beta = PRICE_STEP * gamma / (kappa + self.alpha) / caution
        return self._with_equal_steps(kappa, gamma, beta)

    def tuned(self) -> dict[str, Value]:
        """Return a gentle price with an integrator, and a wide band in which steps are proportional."""
        kappa = self.chosen("kappa", TUNED_STEEPNESS * self.sharpness)
        beta = TUNED_GAMMA * self.stable_step(kappa)
        return self.moving_scale() | self._with_equal_steps(kappa, TUNED_GAMMA, beta)

    def _with_equal_steps(self, kappa: float, gamma: float, beta: float) -> dict[str, Value]:
        """Return constants that step up and down alike.

        δ is a third of the least even share, and that to the power 1/α below α = 1.
        """
        log_third_of_a_share = -log(3 * self.setting.flows * self.setting.width)
        power = min(max(1, 1 / self.alpha), MOST_DELTA_POWER)
        return {
            "log_delta": log_third_of_a_share * power,
            "kappa": kappa,
            "gamma": gamma,
            "beta_up": beta,
            "beta_down": beta,
        }

    def _lightest_log_delta(self, log_delta: float) -> float:
        """Return ln δ_j of the lightest flow, given that of the heaviest."""
        return log_delta + log(self.setting.weight_ratio) / self.alpha

    # The theorem, and how long a run takes.

    def promised_rounds(self) -> float:
        """Return twice the climb from δ to a full link, since the bound's constant is not printed."""
        climb = -self._lightest_log_delta(self.param.log_delta)
        return 2 * climb / self.param.beta_up

    def promised_gap(self) -> float:
        """Return the gap of rates that lack a part ε of the optimal utility."""
        return self.gap_for(self.param.epsilon)

    def longest_step(self) -> float:
        return self.param.beta_up

    def rounds_to_rest(self) -> float:
        """Count little more than the climb: all steps have one length, so the rates rest soon after it."""
        if self.printed_constants:
            return self.promised_rounds() / 2
        climb = log(self.setting.flows / START)
        return (climb + 1) / self.param.beta_up
