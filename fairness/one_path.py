"""The optimum when each flow has one path: an LP at α = 0, water-filling at α = ∞, and Newton between.

Every capacity is 1 here. Each method returns the rates and ln y, and checks them first.
"""

import numpy as np

from .errors import require
from .paths import Array, Paths

TOLERANCE = 1e-7  # of each optimality condition, relative
TIE = 1e-12  # levels that differ by less than this part are equal
LP_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def one_path_optimum(paths: Paths, log_weight: Array, demand: Array, alpha: float) -> tuple[Array, Array]:
    """Return each flow's optimal rate, and ln of each link's price."""
    if alpha == 0:
        return _most_throughput(paths, np.exp(log_weight), demand)
    if np.isinf(alpha):
        return _max_min(paths, np.exp(log_weight), demand)
    return _alpha_fair(paths, log_weight, demand, alpha)


def _most_throughput(paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    """Maximise the weighted sum of the rates, which is a linear program."""
    from scipy.optimize import linprog  # slow to import, and agents never need it

    capacity = np.ones(paths.link_count)
    bounds = np.column_stack([np.zeros(len(demand)), demand])
    answer = linprog(-weight, paths.usage.T, capacity, bounds=bounds, options=LP_OPTIONS)
    require(answer.success, answer.message)
    rates = np.clip(answer.x, 0, demand)
    price = np.maximum(-answer.ineqlin.marginals, 0)

    # No rates are worth more than all the capacity at these prices, plus the most that flows gain over them.
    most_rate = np.minimum(demand, paths.ceiling(capacity))
    gain_per_rate = np.maximum(weight - paths.sum(price), 0)
    upper_bound = price.sum() + gain_per_rate @ most_rate
    throughput = weight @ rates
    require(upper_bound <= throughput * (1 + TOLERANCE), "the prices leave a duality gap")
    return rates, np.log(price)


def _alpha_fair(paths: Paths, log_weight: Array, demand: Array, alpha: float) -> tuple[Array, Array]:
    """Find the prices for 0 < α < ∞ by Newton's method."""
    from .newton import solve_prices

    contested = paths.carried(demand) > 1  # the other links could carry every demand, and have no price
    rates = demand
    log_price = np.full(paths.link_count, -np.inf)
    if contested.any():
        usage = paths.usage if contested.all() else paths.usage[:, contested]
        rates, contested_log_price = solve_prices(usage, log_weight, demand, alpha)
        log_price[contested] = contested_log_price

    has_room = paths.carried(rates) < 1 - TOLERANCE
    log_price[has_room] = -np.inf
    log_asked = (log_weight - paths.log_sum(log_price)) / alpha
    log_asked = np.minimum(log_asked, np.log(demand))
    error = np.abs(log_asked - np.log(rates))
    require(error <= TOLERANCE, "the prices of the full links do not give the rates")
    return rates, log_price


def _max_min(paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    """Find the max-min fair rates by water-filling.

    A flow's level is its rate over its weight. Each link offers the level at which its rising flows would
    use up its spare capacity. Each pass fills every link whose flows have no tighter limit elsewhere.
    """
    rates = np.zeros(len(weight))
    spare = np.ones(paths.link_count)
    fair_share = np.full(paths.link_count, np.inf)
    rising = np.arange(len(weight))
    rising_paths = paths
    while rising.size:
        rising_weight = weight[rising]
        weight_on_link = rising_paths.carried(rising_weight)
        in_use = weight_on_link > 0
        offer = np.full(paths.link_count, np.inf)
        np.divide(spare, weight_on_link, out=offer, where=in_use)
        least_offer = _least_on_path(rising_paths, offer)
        level = np.minimum(least_offer, demand[rising] / rising_weight)

        least_level = _least_on_link(rising_paths, level)
        full = in_use & (offer <= least_level * (1 + TIE))
        crosses_full_link = rising_paths.sum(full.astype(float)) > 0
        at_demand = level < least_offer
        settled = crosses_full_link | at_demand
        require(settled.any(), "water-filling stalled")

        fair_share[full] = offer[full]
        rates[rising[settled]] = level[settled] * rising_weight[settled]
        spare = spare - rising_paths.carried(rates[rising])
        rising = rising[~settled]
        rising_paths = Paths(rising_paths.usage[~settled])
    _check_bottlenecks(paths, weight, demand, rates)
    return rates, -np.log(fair_share)


def _check_bottlenecks(paths: Paths, weight: Array, demand: Array, rates: Array) -> None:
    """Require that each flow is at its demand, or has a full link on which no flow has a higher level."""
    level = rates / weight
    highest_level = -_least_on_link(paths, -level)
    has_room = paths.carried(rates) < 1 - TOLERANCE
    highest_level[has_room] = np.inf
    bottleneck_level = _least_on_path(paths, highest_level)
    limit = np.minimum(bottleneck_level * weight, demand)
    require(rates >= limit * (1 - TOLERANCE), "a flow has no bottleneck")


def _least_on_path(paths: Paths, by_link: Array) -> Array:
    """Return, for each flow, the least value of its links."""
    return -paths.max(-by_link)


def _least_on_link(paths: Paths, by_flow: Array) -> Array:
    """Return, for each link, the least value of its flows; ∞ if it has none."""
    least = np.full(paths.link_count, np.inf)
    by_hop = np.repeat(by_flow, paths.hops)
    np.minimum.at(least, paths.usage.indices, by_hop)
    return least
