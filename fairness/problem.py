"""Packing and covering problems, checked once and then trusted, and the utility of an allocation."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .checking import checked_matrix, checked_vector
from .errors import InputError
from .paths import Array, Paths

Weighting = Literal["plain", "share"]
ROUNDING = 1 + 1e-13  # a margin that summing a row cannot use up
NEARLY_ZERO = 1e-100  # stands for a covering variable of 0, which no factor could raise


class Packing:
    """Maximise Σ w_j·x_j^(1−α)/(1−α) subject to A·x ≤ capacities and 0 ≤ x ≤ demands.

    Rows of A are links (resources) and columns are flows. With `weighting="share"` the utility's
    weight is w^α, so that flows on one link share it in proportion to w at every α.
    """

    def __init__(
        self,
        A: Any,
        capacities: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        demands: ArrayLike | None = None,
        weighting: Weighting = "plain",
    ) -> None:
        if weights is None:
            weights = 1.0
        if demands is None:
            demands = np.inf
        self.A = checked_matrix(A)
        link_count, flow_count = self.A.shape
        self.capacities = checked_vector("capacities", capacities, link_count, "row")
        self.weights = checked_vector("weights", weights, flow_count, "column")
        self.demands = checked_vector("demands", demands, flow_count, "column", may_be_infinite=True)
        if weighting not in ("plain", "share"):
            raise InputError(f"weighting must be 'plain' or 'share', not {weighting!r}")
        self.weighting = weighting

    def feasible(self, rates: Array) -> Array:
        """Return `rates`, each cut to its demand and then by the overload of its worst link."""
        rates = np.minimum(rates, self.demands)
        load = self.A @ rates / self.capacities
        worst_load = Paths(self.A.T).max(load)
        return rates / np.maximum(worst_load * ROUNDING, 1)


class Covering:
    """Minimise Σ c_j·y_j^(1+β)/(1+β) subject to A·y ≥ requirements and y ≥ 0.

    Rows of A are the things to cover and columns are the variables. β = 0 is the covering LP.
    """

    def __init__(self, A: Any, requirements: ArrayLike, costs: ArrayLike | None = None) -> None:
        if costs is None:
            costs = 1.0
        self.A = checked_matrix(A)
        row_count, column_count = self.A.shape
        self.requirements = checked_vector("requirements", requirements, row_count, "row")
        self.costs = checked_vector("costs", costs, column_count, "column")
        entries_in_row = np.bincount(self.A.indices, minlength=row_count)
        empty_rows = np.flatnonzero(entries_in_row == 0)
        if empty_rows.size:
            raise InputError(f"row {empty_rows[0] + 1} of the matrix is empty, so nothing can cover it")

    def feasible(self, values: Array) -> Array:
        """Return `values`, each raised by the shortfall of its worst row."""
        least_value = NEARLY_ZERO * self.requirements.min() / self.A.data.max()
        values = np.maximum(values, least_value)
        shortfall = self.requirements / (self.A @ values)
        worst_shortfall = Paths(self.A.T).max(shortfall)
        return values * np.maximum(worst_shortfall * ROUNDING, 1)


def check_alpha(alpha: float, name: str = "α") -> float:
    """Return `alpha` as a float from 0 to ∞, or raise an InputError that calls it `name`."""
    try:
        value = float(alpha)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {alpha!r}") from None
    if not value >= 0:  # also true of NaN
        raise InputError(f"{name} must be 0 or more, not {alpha}")
    return value + 0.0  # adding 0 turns a negative zero into a plain one


def log_weights(weights: Array, weighting: Weighting, alpha: float, per: float = 1.0) -> Array:
    """Return ln(the utility's weight) / per. With per = α it has a limit at α = ∞."""
    log_weight = np.log(weights)
    if weighting != "share":
        return log_weight / per
    if per == alpha:  # α/per is then 1, even at α = ∞
        return log_weight
    return log_weight * (alpha / per)


def utility(rates: Array, weights: Array, weighting: Weighting, alpha: float) -> float:
    """Return Σ w·x^(1−α)/(1−α); Σ w·ln x at α = 1; and the least rate (for its share) at α = ∞."""
    if np.isinf(alpha):
        return equivalent_rate(rates, weights, weighting, alpha)
    log_weight = log_weights(weights, weighting, alpha)
    with np.errstate(divide="ignore", over="ignore"):
        log_rate = np.log(rates)
        if alpha == 1:
            return float(np.exp(log_weight) @ log_rate)
        exponent = 1 - alpha
        terms = np.exp(log_weight + exponent * log_rate)
        return float(terms.sum() / exponent)


def equivalent_rate(rates: Array, weights: Array, weighting: Weighting, alpha: float) -> float:
    """Return the common rate that would give the same utility as `rates`: their weighted power mean.

    It orders allocations as utility does, but has a unit and a limit at α = 1 and α = ∞.
    """
    with np.errstate(divide="ignore"):
        log_rate = np.log(rates)
    if np.isinf(alpha):
        log_share = log_weights(weights, weighting, alpha, per=alpha)
        log_mean = (log_rate - log_share).min()
        return float(np.exp(log_mean))
    log_weight = log_weights(weights, weighting, alpha)
    log_weight -= np.logaddexp.reduce(log_weight)  # so that the weights sum to 1
    if alpha == 1:
        log_mean = np.exp(log_weight) @ log_rate
    else:
        exponent = 1 - alpha
        log_mean = np.logaddexp.reduce(log_weight + exponent * log_rate) / exponent
    return float(np.exp(log_mean))
