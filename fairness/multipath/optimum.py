"""The optimum when flows have several paths. Totals are unique for α above 0, and splits are not.

Every capacity is 1 here. Each method returns the rates of the paths and ln y, and checks them first.
A flow's worth is its marginal utility: the utility of one more unit of its total.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..errors import require
from ..one_path import LP_OPTIONS
from ..paths import Array, Mask, Paths, Subflows
from .interior import InteriorPoint

TOLERANCE = 1e-6  # of each optimality condition, relative
GAP = 1e-8  # of all that the flows spend
BINDING = 1e-7  # a smaller part of the dual's weight is the solver's rounding

# The stages for 0 < α < ∞.
RESOLVED = 1e-5  # a stage settles the flows whose worth is at least this part of the highest,
PRICE_DEPTH = 5  # and the prices down to e⁵ times less than that
OUTRANK = 100.0  # a settled flow's worth, over the highest of the others
SMALL = 1e-5  # of a capacity: a rate that is next to nothing
FULL = 1e-4  # of a capacity: the most slack that a link with a price has
LEAST_RATE = 1e-300


def multipath_optimum(
    subflows: Subflows,
    paths: Paths,
    log_weight: Array,
    demand: Array,
    alpha: float,
) -> tuple[Array, Array]:
    """Return an optimal rate for each path, and ln of each link's price."""
    if alpha == 0:
        return _most_throughput(subflows, paths, np.exp(log_weight), demand)
    if np.isinf(alpha):
        return _max_min(subflows, paths, np.exp(log_weight), demand)
    return _alpha_fair(subflows, paths, log_weight, demand, alpha)


def _alpha_fair(
    subflows: Subflows,
    paths: Paths,
    log_weight: Array,
    demand: Array,
    alpha: float,
) -> tuple[Array, Array]:
    """Solve in stages, since at a large α a double cannot tell the low prices apart beside the high ones.

    Each stage settles the flows whose worth is near the highest. In the next they keep their totals, at a
    worth that only just outranks the others', so that their splits can still make way for those. For that,
    a settled flow gets α = 0, its total as its demand, and that worth as its weight.
    """
    settled = np.zeros(len(demand), bool)
    log_price = np.full(paths.link_count, -np.inf)
    while not settled.all():
        alphas = np.where(settled, 0, alpha)
        rates, stage_log_price = InteriorPoint(subflows, paths, log_weight, demand, alphas).solve()
        totals = subflows.total(rates)
        log_worth = log_weight - alphas * np.log(totals)
        _check_gap(subflows, paths, rates, stage_log_price, log_worth, demand, alphas)
        kept_total = totals >= demand * (1 - TOLERANCE)
        require(kept_total[settled], "a settled flow has lost its rate")

        # A rate that is next to nothing is known better from its price.
        least_log_path_price = subflows.total(paths.log_sum(stage_log_price), np.minimum)
        asked = np.exp((log_weight - least_log_path_price) / alpha)
        asked = np.minimum(asked, demand)
        trust_price = (totals < SMALL) & (asked < totals)
        best_totals = np.where(trust_price, np.maximum(asked, LEAST_RATE), totals)

        least_resolved = log_worth.max() + np.log(RESOLVED)
        newly_settled = ~settled & (log_worth > least_resolved)
        settled = settled | newly_settled
        demand = np.where(newly_settled, best_totals, demand)
        highest_unsettled = log_worth.max(where=~settled, initial=-np.inf)
        log_weight = np.where(settled, highest_unsettled + np.log(OUTRANK), log_weight)

        # Each link keeps the price of the first stage that resolves it, or else that of the last.
        newly_priced = np.isinf(log_price)
        if not settled.all():
            newly_priced &= stage_log_price > least_resolved - PRICE_DEPTH
        log_price = np.where(newly_priced, stage_log_price, log_price)

    cut = np.minimum(demand, totals) / totals
    rates *= cut[subflows.owner]
    has_room = paths.carried(rates) < 1 - FULL
    return rates, np.where(has_room, -np.inf, log_price)


def _check_gap(
    subflows: Subflows,
    paths: Paths,
    rates: Array,
    log_price: Array,
    log_worth: Array,
    demand: Array,
    alpha: Array,
) -> None:
    """Require that these rates are within GAP of the bound that the prices put on any rates' utility."""
    log_unit = log_worth.max()
    price = np.exp(log_price - log_unit)
    worth = np.exp(log_worth - log_unit)
    totals = subflows.total(rates)
    path_price = paths.sum(price)
    least_path_price = subflows.total(path_price, np.minimum)
    with np.errstate(all="ignore"):
        asked = totals * (worth / least_path_price) ** (1 / alpha)
        asked = np.fmin(asked, _most_totals(subflows, paths, demand))

    # Utility is concave, so a flow gains no more than this by going to the total that its price asks for.
    regret = np.abs((worth - least_path_price) * (asked - totals)).sum()
    paid_for_slack = price @ np.abs(1 - paths.carried(rates))
    overpaid = (path_price - least_path_price[subflows.owner]) @ rates
    waste = paid_for_slack + overpaid
    spending = worth @ totals
    require(regret + waste <= GAP * spending, "the prices leave a duality gap")


def _most_throughput(subflows: Subflows, paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    """Maximise the weighted sum of the totals, which is a linear program."""
    limited = np.isfinite(demand)
    demand_rows = _summing_matrix(subflows)[limited]
    rows = sparse.vstack([paths.usage.T, demand_rows])
    limits = np.concatenate([np.ones(paths.link_count), demand[limited]])
    values, price = _minimise(-weight[subflows.owner], rows, limits, paths.link_count)
    rates = np.maximum(values, 0)

    # No rates are worth more than all the capacity at these prices, plus the most that flows gain over them.
    least_path_price = subflows.total(paths.sum(price), np.minimum)
    gain_per_rate = np.maximum(weight - least_path_price, 0)
    upper_bound = price.sum() + gain_per_rate @ _most_totals(subflows, paths, demand)
    throughput = weight @ subflows.total(rates)
    require(upper_bound <= throughput * (1 + TOLERANCE), "the prices leave a duality gap")
    return rates, np.log(price)


def _max_min(subflows: Subflows, paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    """Raise all flows' level by an LP, settle those that its prices prove to be stuck, and go on.

    A flow's level is its total over its weight.
    """
    summing_matrix = _summing_matrix(subflows)
    rising = np.ones(len(weight), bool)
    settled_total = np.zeros(len(weight))
    fair_share = np.full(paths.link_count, np.inf)
    while rising.any():
        rising_weight = np.where(rising, weight, 0.0)
        rates, level, price = _raise_level(paths, summing_matrix, rising_weight, settled_total)
        at_demand = rising & (demand <= weight * level)
        if at_demand.any():
            settled_total[at_demand] = demand[at_demand]
            rising &= ~at_demand
            continue
        stuck = _stuck_flows(subflows, paths, rising_weight, settled_total, level, price)
        settled_total[stuck] = weight[stuck] * level
        rising &= ~stuck
        newly_full = np.isinf(fair_share) & (price > BINDING * price.max())
        fair_share[newly_full] = level

    totals = subflows.total(rates)
    require(totals >= settled_total * (1 - TOLERANCE), "a flow is short of its level")
    cut = settled_total / totals
    return rates * cut[subflows.owner], -np.log(fair_share)


def _raise_level(
    paths: Paths,
    summing_matrix: sparse.csr_array,
    rising_weight: Array,
    settled_total: Array,
) -> tuple[Array, float, Array]:
    """Return the paths' rates, the highest level that all rising flows can reach, and the links' prices.

    The LP's variables are the paths' rates and then the level. A settled flow gets no less than its total,
    and a rising flow no less than its weight times the level.
    """
    level_column = sparse.coo_array(rising_weight[:, None])
    link_rows = [paths.usage.T, None]
    flow_rows = [-summing_matrix, level_column]
    rows = sparse.bmat([link_rows, flow_rows])
    limits = np.concatenate([np.ones(paths.link_count), -settled_total])
    cost = np.append(np.zeros(len(paths.hops)), -1)
    values, price = _minimise(cost, rows, limits, paths.link_count)
    rates = np.maximum(values[:-1], 0)
    level = values[-1]
    return rates, level, price


def _stuck_flows(
    subflows: Subflows,
    paths: Paths,
    rising_weight: Array,
    settled_total: Array,
    level: float,
    price: Array,
) -> Mask:
    """Check that the prices allow no higher level, and return the rising flows that pay on every path."""
    least_path_price = subflows.total(paths.sum(price), np.minimum)
    left_to_spend = price.sum() - least_path_price @ settled_total
    cost_per_level = least_path_price @ rising_weight
    require(left_to_spend <= level * cost_per_level * (1 + TOLERANCE), "the prices do not bound the level")
    stuck = least_path_price * rising_weight > BINDING * cost_per_level
    require(stuck.any(), "no flow has a bottleneck")
    return stuck


def _most_totals(subflows: Subflows, paths: Paths, demand: Array) -> Array:
    """Return a bound on each flow's total: its demand, or what its paths could each carry alone."""
    path_ceiling = paths.ceiling(np.ones(paths.link_count))
    return np.minimum(demand, subflows.total(path_ceiling))


def _summing_matrix(subflows: Subflows) -> sparse.csr_array:
    """Return the matrix that sums each flow's paths."""
    path_count = len(subflows.owner)
    row_starts = np.append(subflows.first, path_count)
    return sparse.csr_array((np.ones(path_count), np.arange(path_count), row_starts))


def _minimise(cost: Array, rows: Any, limits: Array, link_count: int) -> tuple[Array, Array]:
    """Solve an LP whose first rows are the links'. Return its variables and the links' prices."""
    answer = linprog(cost, rows, limits, options=LP_OPTIONS)
    require(answer.success, answer.message)
    link_marginals = answer.ineqlin.marginals[:link_count]
    return answer.x, np.maximum(-link_marginals, 0)
