"""Diakonikolas, Fazel and Orecchia, "Fair Packing and Covering on a Relative Scale", Algorithm 3.1.

    link:  y = C·load^(1/β)
    flow:  gradient = min(1, x^α · (its path's price) / w − 1)
           x takes a step against the gradient, of one kind for α < 1, one for α = 1 and one for α > 1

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
MIRROR = 0.01  # the power of the mirror step, in the forms that do not derive it from ε
MARGIN = 0.1  # flows start, and autoscale stops, this far below a full link
LOW_PRICE_DEPTH = 3.0  # −ln of the least price, times the capacity, that holds a flow back
MOST_AUTOSCALE = 1.02  # in a round, so that a few lost declarations cannot use up the margin
LEAST_RATE = 1e-200  # stands for a rate of 0, which has no logarithm


class DFO(PaperRule):
    """Each flow steps along its truncated gradient, under a price that is a high power of the load."""

    name = "dfo"
    alphas = "0 ≤ α < ∞"

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha < np.inf

    # The algorithm.

    def start(self, flows: Flows) -> float:
        """Start at (1 − margin)/(nρ), which overloads no link."""
        return (1 - self.param.margin) * self.setting.even_share * self.setting.weight_ratio

    def log_penalty(self, load: Array) -> Array:
        """Make the price a power of the load."""
        return np.log(load) / self.param.beta

    def rate(self, flows: Flows, price: Array) -> Array:
        """Take the step that the paper gives for this α."""
        alpha = self.alpha
        step = self.param.step
        rate = np.maximum(flows.rate, LEAST_RATE)
        log_path_price = flows.paths.log_sum(price)
        # The ratio is that of the path's price to the flow's marginal utility.
        log_ratio = alpha * np.log(rate) + log_path_price - flows.log_weight
        gradient = np.minimum(1, np.expm1(log_ratio))

        if alpha < 1:
            # The mirror step is additive in the paper's z, where 1 + z = rate^−mirror.
            mirror = self.param.mirror
            one_plus_z = rate**-mirror + mirror * step * gradient
            rate = one_plus_z ** (-1 / mirror)
        elif alpha == 1:
            rate = rate * np.exp(-step * gradient)
        else:
            factor = 1 + step * (alpha - 1) * gradient  # on the paper's variable
            rate = rate * factor ** (1 / (1 - alpha))

        if self.param.autoscale:
            return self._autoscale(flows, price, rate)
        return rate

    def _autoscale(self, flows: Flows, price: Array, stepped_rate: Array) -> Array:
        """Let a flow whose links all have room take it at once, as the paper remarks in section 3."""
        param = self.param
        # A flow hears only prices, so it works the load of its fullest link out from them.
        log_penalty = price + np.log(flows.capacity) - param.log_scale - self.log_price_unit
        worst_load = np.exp(param.beta * flows.paths.max(log_penalty))
        growth = (1 - param.margin) / worst_load
        if self.setting.measured or not self.printed_constants:
            growth = np.minimum(growth, MOST_AUTOSCALE)
        # Never less than a step, or a flow beside a falling one would stay at the margin for ever.
        scaled_rate = np.maximum(flows.rate * growth, stepped_rate)
        has_room = (growth > 1) & (worst_load > 0)
        return np.where(has_room, scaled_rate, stepped_rate)

    # The constants.

    @property
    def rho(self) -> float:
        """Return the width, which unequal weights widen."""
        return self.setting.width / self.setting.weight_ratio

    def largest_epsilon(self) -> float:
        """Return min(1/2, 1/(10·|α − 1|))."""
        return 1 / max(2, 10 * abs(self.alpha - 1))

    def printed(self, epsilon: float) -> dict[str, Value]:
        """Return the constants of Algorithm 3.1."""
        alpha = self.alpha
        m = self.setting.links
        n = self.setting.flows
        rho = self.rho
        logarithm = log(4 * m * n * rho / epsilon)
        beta = epsilon / 4 / ((1 + alpha) * logarithm)
        step_divisor = 16 if alpha < 1 else 4
        return {
            "beta": beta,
            "log_scale": log(1 + epsilon / 2) / beta,  # ln C
            "step": beta / (step_divisor * (1 + alpha * beta)),  # for α < 1, εh / ((1 − α)β′)
            "mirror": epsilon / 4 / log(n * rho / (1 - epsilon)),  # β′ / (1 − α)
            "margin": epsilon,
            "autoscale": False,
        }

    def usual_steepness(self) -> float:
        return max(STEEPNESS, STEEPNESS_PER_ALPHA * self.alpha)

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """Return steps that are nearly as long as they can be without swinging, and turn autoscale on."""
        beta = self.chosen("beta", 1 / steepness)
        # Under a gentle price, links rest further from full. Autoscale must stop short of that.
        lowest_resting_load = exp(-beta * (self.log_safe_scale + LOW_PRICE_DEPTH))
        return {
            "beta": beta,
            "step": LOOP_GAIN / (1 / beta + self.alpha) / caution,
            "mirror": MIRROR,
            "margin": max(MARGIN, 1 - lowest_resting_load),
            "autoscale": True,
        }

    def tuned(self) -> dict[str, Value]:
        """Return a gentle price with an integrator, unless the user asks for autoscale."""
        # Autoscale reads loads off the prices, which it can only while every link has the same C.
        asked = self.given.get("autoscale", False)
        if self.parameter("autoscale", default=False, value=asked):
            return self.with_steep_price()
        beta = self.chosen("beta", 1 / (TUNED_STEEPNESS * self.sharpness))
        return {
            **self.moving_scale(),
            "beta": beta,
            "step": self.stable_step(1 / beta),
            "mirror": MIRROR,
            "margin": MARGIN,
            "autoscale": False,
        }

    # The theorem, and how long a run takes.

    def promised_rounds(self) -> float:
        """Return the paper's K."""
        alpha = self.alpha
        m = self.setting.links
        n = self.setting.flows
        epsilon = self.param.epsilon
        beta = self.param.beta
        if alpha < 1:
            # This is 2/((1 − α)εh), of Theorem 4.4.
            return 2 / ((1 - alpha) ** 3 * self.param.mirror * self.param.step)
        if alpha == 1:
            logarithm = log(8 * self.rho * m * n / epsilon)
            return 10 * logarithm**2 / (epsilon * beta)
        above_one = min(alpha - 1, 1)
        logarithm = log(n * self.rho / (epsilon * above_one))
        return 800 * (1 + alpha) ** 2 * logarithm / (beta * above_one)

    def promised_gap(self) -> float:
        """Return the gap of Theorem 4.4, 4.8 or 4.14, whichever is for this α."""
        alpha = self.alpha
        epsilon = self.param.epsilon
        if alpha < 1:
            return self.gap_for(3 * epsilon * (1 - alpha))
        if alpha == 1:
            return self.gap_for(3 * epsilon)
        return self.gap_for(10 * epsilon * (alpha - 1))

    def longest_step(self) -> float:
        return self.param.step
