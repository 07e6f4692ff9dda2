"""The optimum of a small problem at a finite α, in well under a millisecond.

`central.py` is made for large problems, and takes ten times as long on these.
"""

import numpy as np
from scipy.linalg import lapack

from .paths import Array
from .problem import Packing, log_weights

MOST_FLOWS = 150
LEAST_ALPHA = 1 / 8  # at 1/32 and at 32, the method failed on most random networks
MOST_ALPHA = 16
MOST_STEPS = 30
TOLERANCE = 1e-5  # of each load
TIGHT_TOLERANCE = 1e-9  # the same, for rates that must stand in for those of `central.py`
RIDGE = 1e-9  # links with the same flows make Newton's system singular
MOST_FALL = 0.7  # of a path's price, in one step


def small_rates(problem: Packing, alpha: float) -> Array | None:
    """Return the optimal rates; None if the problem or the α does not suit this method, or if it fails."""
    _, flow_count = problem.A.shape
    if flow_count > MOST_FLOWS or not LEAST_ALPHA <= alpha <= MOST_ALPHA:
        return None
    used_links = np.unique(problem.A.indices)
    A = problem.A[used_links].toarray()
    log_share = log_weights(problem.weights, problem.weighting, alpha, per=alpha)
    share = np.exp(log_share - log_share.max())
    capacity = problem.capacities[used_links]
    answer = small_optimum(A, capacity, share, problem.demands, alpha, TIGHT_TOLERANCE)
    if answer is None:
        return None
    rates, _ = answer
    return rates


def small_optimum(
    A: Array,
    capacity: Array,
    share: Array,
    demand: Array,
    alpha: float,
    tolerance: float = TOLERANCE,
) -> tuple[Array, Array] | None:
    """Return the flows' rates and the links' prices; None if the method fails.

    A is dense, with a row for each link. A flow of weight w has the `share` w^(1/α).
    """
    has_demand = np.isfinite(demand)
    demand_rows = np.eye(len(share))[has_demand]  # a demand counts as one more link
    rows = np.vstack([A, demand_rows])
    limits = np.concatenate([capacity, demand[has_demand]])
    with np.errstate(all="ignore"):
        solution = _newton(rows / limits[:, None], share, alpha, tolerance)
    if solution is None:
        return None
    rates, row_prices = solution
    link_prices = row_prices[: len(capacity)] / capacity
    return rates, link_prices


def _newton(A: Array, share: Array, alpha: float, tolerance: float) -> tuple[Array, Array] | None:
    """Return the rates and prices for capacities of 1, by Newton's method on the prices."""
    price = _first_prices(A, share, alpha)
    for _ in range(MOST_STEPS):
        path_price = price @ A
        rates = share * path_price ** (-1 / alpha)
        overload = A @ rates - 1
        # A link that is free and has room is right as it is. All the others should be just full.
        active = np.flatnonzero((price > 0) | (overload > 0))
        active_overload = overload[active]
        if np.abs(active_overload).max() < tolerance:
            return rates, price

        active_rows = A[active]
        response = rates / (alpha * path_price)  # −d rate / d path price
        hessian_root = active_rows * np.sqrt(response)
        change = _price_change(hessian_root, price[active], active_overload)
        if change is None:
            return None
        path_price_change = change @ active_rows / path_price
        deepest_fall = -path_price_change.min()
        price[active] += change * MOST_FALL / max(deepest_fall, MOST_FALL)
    return None


def _first_prices(A: Array, share: Array, alpha: float) -> Array:
    """Give each flow's tightest link the price that would fill it, if no other link had one."""
    shares_on_link = A @ share
    shares_by_hop = np.where(A > 0, shares_on_link[:, None], 0.0)
    tightest = np.unique(shares_by_hop.argmax(axis=0))
    price = np.zeros(len(A))
    price[tightest] = shares_on_link[tightest] ** alpha
    return price


def _price_change(root: Array, price: Array, overload: Array) -> Array | None:
    """Return Newton's step for the Hessian root·rootᵀ; None if it cannot be found.

    The step is written as a least-squares problem in the new prices, whose solver keeps each at 0 or more.
    """
    row_norm = np.sqrt((root * root).sum(axis=1))
    root = root / row_norm[:, None]
    hessian = root @ root.T + RIDGE * np.eye(len(price))
    cholesky, failed = lapack.dpotrf(hessian)
    wanted_change, _ = lapack.dtrtrs(cholesky, overload / row_norm, trans=1)
    right_side = cholesky @ (price * row_norm) + wanted_change
    if failed or not np.isfinite(right_side).all():
        return None
    scaled_price = _least_squares_from_zero(cholesky, right_side)
    if scaled_price is None:
        return None
    return scaled_price / row_norm - price


def _least_squares_from_zero(triangle: Array, right_side: Array) -> Array | None:
    """Return the x ≥ 0 that brings triangle·x nearest to the right side; None if it cannot be found."""
    exact, _ = lapack.dtrtrs(triangle, right_side)
    if (exact >= 0).all():
        return exact

    from scipy.optimize import nnls  # its import takes longer than a hundred of these optima

    try:
        nearest, _ = nnls(triangle, right_side)
    except RuntimeError:
        return None
    return nearest
