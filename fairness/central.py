"""The centrally computed optimum of a packing problem, checked before it is returned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from .errors import RunError, require
from .paths import Array, Paths, Subflows
from .problem import Multipath, Packing, check_alpha, log_weights, utility

TOLERANCE = 1e-7  # of each optimality condition, relative
Method = Callable[
    [Paths, Array, Array, float], tuple[Array, Array]
]  # from ln w and demands to rates and ln y


@dataclass(frozen=True)
class Optimum:
    """Optimal rates, and each link's price: the utility of one more unit of its capacity.

    At α = ∞ a full link's price is 1 / its fair share. At a large α, prices can leave the range of a
    double, and `log_prices` does not.
    """

    rates: Array
    log_prices: Array
    utility: float
    path_rates: Array = field(default_factory=lambda: np.zeros(0))  # by column: one split that gives `rates`

    @property
    def prices(self) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.log_prices)


def optimum(problem: Packing | Multipath, alpha: float) -> Optimum:
    """Solve `problem` for one α from 0 to ∞. Raises RunError rather than return a doubtful answer."""
    alpha = check_alpha(alpha)
    usage = sparse.csr_array(problem.A.T)
    if isinstance(problem, Multipath):
        from .multipath.optimum import split

        order = np.argsort(problem.flows, kind="stable")
        usage, subflows = usage[order], Subflows(problem.flows[order].astype(np.intp))
        method: Method = partial(split, subflows)
    else:
        subflows = Subflows(order := np.arange(usage.shape[0]))
        method = _linear if alpha == 0 else _max_min if np.isinf(alpha) else _curved
    used = np.bincount(usage.indices, minlength=usage.shape[1]) > 0
    # From here on every capacity is 1, and rates are in a unit that makes the largest entry 1.
    entries = usage.data / problem.capacities[usage.indices]
    unit = 1 / entries.max()
    entries *= unit
    columns = (np.cumsum(used) - 1).astype(usage.indices.dtype)[usage.indices]
    paths = Paths(sparse.csr_array((entries, columns, usage.indptr), (usage.shape[0], used.sum())))
    log_weight = log_weights(problem.weights, problem.weighting, alpha, alpha if np.isinf(alpha) else 1.0)
    top = log_weight.max()
    try:
        with np.errstate(divide="ignore"):
            rates, log_price = method(paths, log_weight - top, problem.demands / unit, alpha)
        require(paths.carried(rates) <= 1 + TOLERANCE, "a link is overloaded")
    except RunError as error:
        raise RunError(
            f"no trustworthy optimum at α = {alpha:g}: {error}. "
            "Use an α from 0.05 to 32, or one of the limits 0 and inf"
        ) from None
    log_prices = np.full(len(used), -np.inf)
    if np.isinf(alpha):
        log_prices[used] = log_price + top - np.log(unit)
    else:
        log_prices[used] = log_price + top + (1 - alpha) * np.log(unit) - np.log(problem.capacities[used])
    totals, path_rates = np.minimum(subflows.total(rates) * unit, problem.demands), np.empty(len(rates))
    path_rates[order] = rates * unit
    return Optimum(totals, log_prices, utility(totals, problem.weights, problem.weighting, alpha), path_rates)


def lower_bound(problem: Packing, alpha: float) -> Array:
    """A rate that each flow has at least in the optimum, for 0 < α < ∞, found without solving.

    From Marašević, Stein and Zussman, "A Fast Distributed Stateless Algorithm for α-Fair Packing
    Problems". A demand limit counts as one more link.
    """
    alpha = check_alpha(alpha)
    if alpha in (0, np.inf):
        return np.zeros(len(problem.weights))
    limited = np.flatnonzero(np.isfinite(problem.demands))
    own = (1 / problem.demands[limited], (np.arange(len(limited)), limited))
    rows = sparse.diags_array(1 / problem.capacities) @ problem.A
    A = sparse.csc_array(sparse.vstack([rows, sparse.coo_array(own, (len(limited), rows.shape[1]))]))
    unit = 1 / A.data.min()
    crowd = np.maximum(np.bincount(A.indices, minlength=A.shape[0]), 1)
    log_share = np.log(Paths(A.T * unit).ceiling(1 / crowd))
    log_weight = log_weights(problem.weights, problem.weighting, alpha)
    relative = log_weight - log_weight.max() - np.log(min(A.shape))
    if alpha <= 1:
        return unit * np.exp((relative + log_share) / alpha)
    return unit * np.exp((relative + (1 - alpha) * np.log(A.data.max() * unit)) / alpha + log_share)


def _linear(paths: Paths, log_weight: Array, demand: Array, alpha: float) -> tuple[Array, Array]:
    from scipy.optimize import linprog  # slow to import, and agents never need it

    weight, bounds = np.exp(log_weight), np.column_stack([np.zeros(len(demand)), demand])
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    answer = linprog(-weight, paths.usage.T, np.ones(paths.usage.shape[1]), bounds=bounds, options=tight)
    require(answer.success, answer.message)
    rates, price = np.clip(answer.x, 0, demand), np.maximum(-answer.ineqlin.marginals, 0)
    most = np.minimum(demand, paths.ceiling(np.ones(len(price))))
    bound = price.sum() + np.maximum(weight - paths.sum(price), 0) @ most
    require(bound <= (weight @ rates) * (1 + TOLERANCE), "the prices leave a duality gap")
    return rates, np.log(price)


def _curved(paths: Paths, log_weight: Array, demand: Array, alpha: float) -> tuple[Array, Array]:
    from .newton import solve_prices

    contested = paths.carried(demand) > 1  # the others could carry every demand, and have no price
    rates, log_price = demand, np.full(len(contested), -np.inf)
    if contested.any():
        usage = paths.usage if contested.all() else paths.usage[:, contested]
        rates, log_price[contested] = solve_prices(usage, log_weight, demand, alpha)
    slack = paths.carried(rates) < 1 - TOLERANCE
    log_price = np.where(slack, -np.inf, log_price)
    asked = np.minimum((log_weight - paths.log_sum(log_price)) / alpha, np.log(demand))
    require(np.abs(asked - np.log(rates)) <= TOLERANCE, "the prices of the full links do not give the rates")
    return rates, log_price


def _max_min(paths: Paths, log_weight: Array, demand: Array, alpha: float) -> tuple[Array, Array]:
    """Water-filling. Each pass settles every link whose flows have no tighter limit elsewhere."""
    weight, links = np.exp(log_weight), paths.usage.shape[1]
    rates, spare, share = np.zeros(len(weight)), np.ones(links), np.full(links, np.inf)
    rising, rest = np.arange(len(weight)), paths
    while rising.size:
        crowd = rest.carried(weight[rising])
        offer = np.divide(spare, crowd, out=np.full(links, np.inf), where=crowd > 0)
        offered = -rest.max(-offer)
        level = np.minimum(offered, demand[rising] / weight[rising])
        full = (crowd > 0) & (offer <= _least_on_link(rest, level) * (1 + 1e-12))
        done = (rest.sum(full.astype(float)) > 0) | (level < offered)
        require(done.any(), "water-filling stalled")
        share[full] = offer[full]
        rates[rising[done]] = (level * weight[rising])[done]
        spare = spare - rest.carried(rates[rising])
        rising, rest = rising[~done], Paths(rest.usage[~done])
    # Max-min fair: each flow is at its demand, or has a full link on which no flow has more.
    highest = -_least_on_link(paths, -rates / weight)
    highest[paths.carried(rates) < 1 - TOLERANCE] = np.inf
    limit = np.minimum(-paths.max(-highest) * weight, demand)
    require(rates >= limit * (1 - TOLERANCE), "a flow has no bottleneck")
    return rates, -np.log(share)


def _least_on_link(paths: Paths, value: Array) -> Array:
    least = np.full(paths.usage.shape[1], np.inf)
    np.minimum.at(least, paths.usage.indices, np.repeat(value, paths.hops))
    return least
