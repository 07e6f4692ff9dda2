"""The centrally computed optimum of a packing problem, checked before it is returned.

This file scales a problem so that every capacity is 1, and scales the answer back. The method itself is
in `one_path.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .errors import RunError, require
from .one_path import TOLERANCE, one_path_optimum
from .paths import Array, Index, Mask, Paths, Subflows
from .problem import Packing, Weighting, check_alpha, log_weights, utility


@dataclass(frozen=True)
class Optimum:
    """Optimal rates, and each link's price: the utility of one more unit of its capacity.

    At α = ∞ a full link's price is 1 / its fair share. At a large α, prices can leave the range of a
    double, and `log_prices` does not.
    """

    rates: Array
    log_prices: Array
    utility: float
    path_rates: Array = field(default_factory=lambda: np.zeros(0))  # by column; they add up to `rates`

    @property
    def prices(self) -> Array:
        """Return the prices; one that is too high for a double is ∞."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_prices)


class Problem(Protocol):
    """What `checked_optimum` needs of a problem. These are named as in `Packing`."""

    A: sparse.csc_array
    capacities: Array
    weights: Array
    demands: Array
    weighting: Weighting


class ScaledProblem(NamedTuple):
    """A problem in which every link is in use, and every capacity, the largest entry and weight are 1."""

    paths: Paths
    subflows: Subflows
    log_weight: Array  # ln w; at α = ∞, ln(w)/α
    demand: Array
    columns: Index  # each path's column in the problem
    used: Mask  # which of the problem's links are here
    rate_unit: float  # the problem's rate that is 1 here
    log_weight_unit: float


# A method returns the rate of each path, and ln of each link's price.
Method = Callable[[ScaledProblem, float], tuple[Array, Array]]


def packing_optimum(problem: Problem, alpha: float) -> Optimum:
    """Solve `problem` for one α from 0 to ∞. Raises RunError rather than return a doubtful answer."""
    return checked_optimum(problem, alpha, _solve)


def _solve(scaled: ScaledProblem, alpha: float) -> tuple[Array, Array]:
    return one_path_optimum(scaled.paths, scaled.log_weight, scaled.demand, alpha)


def checked_optimum(
    problem: Problem, alpha: float, method: Method, flow_of_column: Index | None = None
) -> Optimum:
    """Scale a problem, solve it by this method, and scale the answer back.

    Each column of the problem is a flow, unless `flow_of_column` says otherwise.
    """
    alpha = check_alpha(alpha)
    scaled = _scale(problem, alpha, flow_of_column)
    try:
        with np.errstate(divide="ignore"):
            rates, log_price = method(scaled, alpha)
        load = scaled.paths.carried(rates)
        require(load <= 1 + TOLERANCE, "a link is overloaded")
    except RunError as error:
        raise RunError(
            f"no trustworthy optimum at α = {alpha:g}: {error}. "
            "Use an α from 0.05 to 32, or one of the limits 0 and inf"
        ) from None

    flow_rates = scaled.subflows.total(rates) * scaled.rate_unit
    flow_rates = np.minimum(flow_rates, problem.demands)
    path_rates = np.empty(len(rates))
    path_rates[scaled.columns] = rates * scaled.rate_unit
    return Optimum(
        rates=flow_rates,
        log_prices=_unscale_log_prices(log_price, scaled, problem.capacities, alpha),
        utility=utility(flow_rates, problem.weights, problem.weighting, alpha),
        path_rates=path_rates,
    )


def _scale(problem: Problem, alpha: float, flow_of_column: Index | None) -> ScaledProblem:
    """Put the problem into the form that the methods take."""
    usage = sparse.csr_array(problem.A.T)
    path_count, link_count = usage.shape
    if flow_of_column is None:
        columns = np.arange(path_count)
        subflows = Subflows(columns)
    else:
        columns = np.argsort(flow_of_column, kind="stable")  # a flow's columns must stand together
        usage = usage[columns]
        subflows = Subflows(flow_of_column[columns].astype(np.intp))

    link_of_hop = usage.indices
    entries = usage.data / problem.capacities[link_of_hop]
    rate_unit = 1 / entries.max()
    entries *= rate_unit

    used = np.bincount(link_of_hop, minlength=link_count) > 0
    new_link_number = (np.cumsum(used) - 1).astype(link_of_hop.dtype)
    shape = (path_count, used.sum())
    scaled_usage = sparse.csr_array((entries, new_link_number[link_of_hop], usage.indptr), shape)

    per = alpha if np.isinf(alpha) else 1.0
    log_weight = log_weights(problem.weights, problem.weighting, alpha, per)
    log_weight_unit = log_weight.max()
    return ScaledProblem(
        paths=Paths(scaled_usage),
        subflows=subflows,
        log_weight=log_weight - log_weight_unit,
        demand=problem.demands / rate_unit,
        columns=columns,
        used=used,
        rate_unit=rate_unit,
        log_weight_unit=log_weight_unit,
    )


def _unscale_log_prices(log_price: Array, scaled: ScaledProblem, capacities: Array, alpha: float) -> Array:
    """Return ln of a price for each of the problem's links, in its units. An unused link's price is 0."""
    log_rate_unit = np.log(scaled.rate_unit)
    log_price = log_price + scaled.log_weight_unit
    if np.isinf(alpha):
        log_price -= log_rate_unit
    else:
        log_price += (1 - alpha) * log_rate_unit
        log_price -= np.log(capacities[scaled.used])
    log_prices = np.full(len(capacities), -np.inf)
    log_prices[scaled.used] = log_price
    return log_prices


def lower_bound(problem: Packing, alpha: float) -> Array:
    """Return a rate that each flow has at least in the optimum, for 0 < α < ∞, found without solving.

    From Marašević, Stein and Zussman, "A Fast Distributed Stateless Algorithm for α-Fair Packing
    Problems". A demand limit counts as one more link.
    """
    alpha = check_alpha(alpha)
    if alpha in (0, np.inf):
        return np.zeros(len(problem.weights))
    A = _links_and_demands(problem)
    link_count, flow_count = A.shape
    unit = 1 / A.data.min()  # the paper scales the least entry to 1
    flows_on_link = np.bincount(A.indices, minlength=link_count)
    even_share = 1 / np.maximum(flows_on_link, 1)
    least_share = Paths(A.T * unit).ceiling(even_share)  # the paper's t_j
    log_share = np.log(least_share)

    log_weight = log_weights(problem.weights, problem.weighting, alpha)
    log_relative_weight = log_weight - log_weight.max() - np.log(min(link_count, flow_count))
    if alpha <= 1:
        log_bound = (log_relative_weight + log_share) / alpha
    else:
        log_width = np.log(A.data.max() * unit)
        log_bound = (log_relative_weight + (1 - alpha) * log_width) / alpha + log_share
    return unit * np.exp(log_bound)


def _links_and_demands(problem: Packing) -> sparse.csc_array:
    """Return the matrix of A·x ≤ 1, with a row for each link and then one for each demand limit."""
    link_rows = sparse.diags_array(1 / problem.capacities) @ problem.A
    limited_flows = np.flatnonzero(np.isfinite(problem.demands))
    entries = 1 / problem.demands[limited_flows]
    rows = np.arange(len(limited_flows))
    shape = (len(limited_flows), len(problem.demands))
    demand_rows = sparse.coo_array((entries, (rows, limited_flows)), shape)
    return sparse.csc_array(sparse.vstack([link_rows, demand_rows]))
