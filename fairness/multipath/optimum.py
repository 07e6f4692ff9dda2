"""The optimum when flows have several paths. Totals are unique for α above 0, and splits are not.

Every capacity is 1 here. Each method returns the rates of the paths and ln y, and checks them first.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..errors import require
from ..paths import Array, Paths, Subflows
from .interior import InteriorPoint

TOLERANCE = 1e-6  # of each optimality condition, relative
GAP = 1e-8  # of all that the flows spend
RESOLVED, OUTRANK = 1e-5, 100.0  # the part of the highest worth down to which a stage settles, and the lead
SMALL, FULL = (
    1e-5,
    1e-4,
)  # of a capacity: a rate that is next to nothing, and the slack of a link with a price
BINDING = 1e-7  # a smaller part of the dual's weight is the solver's rounding
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def split(
    subflows: Subflows, paths: Paths, log_weight: Array, demand: Array, alpha: float
) -> tuple[Array, Array]:
    if alpha == 0:
        return _linear(subflows, paths, np.exp(log_weight), demand)
    if np.isinf(alpha):
        return _max_min(subflows, paths, np.exp(log_weight), demand)
    return _curved(subflows, paths, log_weight, demand, alpha)


def _curved(
    subflows: Subflows, paths: Paths, log_weight: Array, demand: Array, alpha: float
) -> tuple[Array, Array]:
    """In stages, since at a large α a double cannot tell the cheap links apart beside the dear ones.

    Each stage settles the flows whose worth is near the highest. In the next they keep their totals, at a
    worth that only just outranks the others', so that their splits can still make way for those.
    """
    settled, log_price = np.zeros(len(demand), bool), np.full(paths.usage.shape[1], -np.inf)
    while not settled.all():
        alphas = np.where(settled, 0, alpha)
        rates, stage_price = InteriorPoint(subflows, paths, log_weight, demand, alphas).solve()
        totals, paid = subflows.total(rates), paths.log_sum(stage_price)
        cheapest = subflows.total(paid, np.minimum)
        worth = log_weight - alphas * np.log(totals)  # ln of the utility of one more unit
        _check_gap(subflows, paths, rates, stage_price, worth, demand, alphas)
        require(totals[settled] >= demand[settled] * (1 - TOLERANCE), "a settled flow has lost its rate")
        found = ~settled & (worth > worth.max() + np.log(RESOLVED))
        # A rate that is next to nothing is known better from its price.
        asked = np.minimum(np.exp((log_weight - cheapest) / alpha), demand)
        exact = np.where(found & (totals < SMALL) & (asked < totals), np.maximum(asked, 1e-300), totals)
        demand, settled = np.where(found, exact, demand), settled | found
        sharp = (stage_price > worth.max() + np.log(RESOLVED) - 5) | settled.all()
        log_price = np.where(np.isinf(log_price) & sharp, stage_price, log_price)
        log_weight = np.where(
            settled, worth.max(where=~settled, initial=-np.inf) + np.log(OUTRANK), log_weight
        )
    rates *= (np.minimum(demand, totals) / totals)[subflows.owner]
    return rates, np.where(paths.carried(rates) < 1 - FULL, -np.inf, log_price)


def _check_gap(
    subflows: Subflows,
    paths: Paths,
    rates: Array,
    log_price: Array,
    log_worth: Array,
    demand: Array,
    alpha: Array,
) -> None:
    """The prices bound the utility that any rates can have. These rates must be within GAP of that bound."""
    price, worth = np.exp(log_price - log_worth.max()), np.exp(log_worth - log_worth.max())
    totals, paid = subflows.total(rates), paths.sum(price)
    cheapest = subflows.total(paid, np.minimum)
    most = np.minimum(demand, subflows.total(paths.ceiling(np.ones(len(price)))))
    with np.errstate(all="ignore"):
        asked = np.fmin(totals * (worth / cheapest) ** (1 / alpha), most)
    regret = np.abs((worth - cheapest) * (asked - totals)).sum()  # utility is concave, so it gains no more
    waste = price @ np.abs(1 - paths.carried(rates)) + (paid - cheapest[subflows.owner]) @ rates
    require(regret + waste <= GAP * (worth @ totals), "the prices leave a duality gap")


def _linear(subflows: Subflows, paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    links, limited = paths.usage.shape[1], np.isfinite(demand)
    rows = sparse.vstack([paths.usage.T, _totals(subflows)[limited]])
    answer = _solve(-weight[subflows.owner], rows, np.concatenate([np.ones(links), demand[limited]]))
    rates, price = np.maximum(answer.x, 0), np.maximum(-answer.ineqlin.marginals[:links], 0)
    most = np.minimum(demand, subflows.total(paths.ceiling(np.ones(links))))
    bound = price.sum() + np.maximum(weight - subflows.total(paths.sum(price), np.minimum), 0) @ most
    require(bound <= weight @ subflows.total(rates) * (1 + TOLERANCE), "the prices leave a duality gap")
    return rates, np.log(price)


def _max_min(subflows: Subflows, paths: Paths, weight: Array, demand: Array) -> tuple[Array, Array]:
    """Raise all flows' level by an LP, settle those that its prices prove to be stuck, and go on."""
    totals, links = _totals(subflows), paths.usage.shape[1]
    settled, share = np.full(len(weight), np.nan), np.full(links, np.inf)
    cost = np.append(np.zeros(len(subflows.owner)), -1)
    while True:
        rising = np.isnan(settled)
        # The last variable is the level. No rising flow gets less than its weight times that.
        rows = sparse.bmat([[paths.usage.T, None], [-totals, sparse.coo_array((weight * rising)[:, None])]])
        answer = _solve(cost, rows, np.concatenate([np.ones(links), -np.nan_to_num(settled)]))
        level, price = answer.x[-1], np.maximum(-answer.ineqlin.marginals[:links], 0)
        if (sated := rising & (demand <= weight * level)).any():
            settled[sated] = demand[sated]
        else:
            cheapest = subflows.total(paths.sum(price), np.minimum)
            spare, crowd = price.sum() - cheapest @ np.nan_to_num(settled), cheapest @ (weight * rising)
            require(spare <= level * crowd * (1 + TOLERANCE), "the prices do not bound the level")
            stuck = rising & (cheapest * weight > BINDING * crowd)
            require(stuck.any(), "no flow has a bottleneck")
            settled[stuck] = weight[stuck] * level
            share[np.isinf(share) & (price > BINDING * price.max())] = level
        if not np.isnan(settled).any():
            rates = np.maximum(answer.x[:-1], 0)
            require(subflows.total(rates) >= settled * (1 - TOLERANCE), "a flow is short of its level")
            return rates * (settled / subflows.total(rates))[subflows.owner], -np.log(share)


def _totals(subflows: Subflows) -> sparse.csr_array:
    """The matrix that sums each flow's paths."""
    count = len(subflows.owner)
    return sparse.csr_array((np.ones(count), np.arange(count), np.append(subflows.first, count)))


def _solve(cost: Array, rows: Any, limits: Array) -> Any:
    answer = linprog(cost, rows, limits, options=_TIGHT)
    require(answer.success, answer.message)
    return answer
