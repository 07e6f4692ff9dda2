"""The optimum of a small problem at a finite α, in well under a millisecond.

`central.optimum` is made for large problems, and takes ten times as long on these.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .paths import Array

MOST_FLOWS = 150
MOST_STEPS = 30
TOLERANCE = 1e-5  # of each load
RIDGE = 1e-9  # links with the same flows make Newton's system singular
MOST_FALL = 0.7  # of a path's price, in one step


def small_optimum(
    A: Array, capacity: Array, share: Array, demand: Array, alpha: float
) -> tuple[Array, Array] | None:
    """The flows' rates and the links' prices; None if the method fails.

    A is dense, with a row for each link. A flow of weight w has the `share` w^(1/α).
    """
    has_demand = np.isfinite(demand)
    rows = np.vstack([A, np.eye(len(share))[has_demand]])  # a demand counts as one more link
    limits = np.concatenate([capacity, demand[has_demand]])
    with np.errstate(all="ignore"):
        found = _newton(rows / limits[:, None], share, alpha)
    if not found:
        return None
    rates, prices = found
    return rates, prices[: len(capacity)] / capacity


def _newton(A: Array, share: Array, alpha: float) -> tuple[Array, Array] | None:
    """Newton's method on the prices, for capacities of 1."""
    price = _first_prices(A, share, alpha)
    for _ in range(MOST_STEPS):
        path_price = price @ A
        rates = share * path_price ** (-1 / alpha)
        overload = A @ rates - 1
        live = np.flatnonzero((price > 0) | (overload > 0))
        if np.abs(overload[live]).max() < TOLERANCE:
            return rates, price
        change = _step(A[live] * np.sqrt(rates / (alpha * path_price)), price[live], overload[live])
        if change is None:
            return None
        deepest_fall = -(change @ A[live] / path_price).min()
        price[live] += change * MOST_FALL / max(deepest_fall, MOST_FALL)
    return None


def _first_prices(A: Array, share: Array, alpha: float) -> Array:
    """Each flow's tightest link gets the price that would fill it, if no other link had one."""
    shares_on_link = A @ share
    tightest = np.unique(((A > 0) * shares_on_link[:, None]).argmax(axis=0))
    price = np.zeros(len(A))
    price[tightest] = shares_on_link[tightest] ** alpha
    return price


def _step(root: Array, price: Array, overload: Array) -> Array | None:
    """The change of the prices, for the Hessian root·rootᵀ. Least squares keeps each price at 0 or more."""
    scale = np.sqrt((root * root).sum(axis=1))
    root = root / scale[:, None]
    hessian = root @ root.T + RIDGE * np.eye(len(price))
    factor, failed = lapack.dpotrf(hessian)
    pull, _ = lapack.dtrtrs(factor, overload / scale, trans=1)
    aim = factor @ (price * scale) + pull
    if failed or not np.isfinite(aim).all():
        return None
    try:
        new_price, _ = nnls(factor, aim)
    except RuntimeError:
        return None
    return new_price / scale - price
