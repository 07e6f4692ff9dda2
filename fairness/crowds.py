"""The optimum of a few crowds of equal flows, in well under a millisecond.

Ideal completion times need it anew at every arrival and departure. `central.optimum` is made for large
problems and takes ten times as long on these, so it is only the fall-back.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .central import optimum
from .paths import Array
from .problem import Packing

MOST_CROWDS = 150
MOST_STEPS = 30
TOLERANCE = 1e-5  # of each load
RIDGE = 1e-9  # links with the same flows make Newton's system singular
MOST_FALL = 0.7  # of a path's price, in one step


def crowd_optimum(
    A: Array, capacity: Array, share: Array, demand: Array, alpha: float
) -> tuple[Array, Array]:
    """The crowds' rates and the links' ln y, for α above 0. A is dense, of ones and zeros.

    A crowd of n flows of weight w has the `share` n·w^(1/α).
    """
    found = None
    if len(share) <= MOST_CROWDS:
        limited = np.isfinite(demand)  # a demand counts as one more link
        rows, limits = (
            np.vstack([A, np.eye(len(share))[limited]]),
            np.concatenate([capacity, demand[limited]]),
        )
        with np.errstate(all="ignore"):
            found = (_fill if np.isinf(alpha) else _newton)(rows / limits[:, None], share, alpha)
    if found:
        return found[0], found[1][: len(capacity)] - np.isfinite(alpha) * np.log(capacity)
    best = optimum(Packing(A, capacity, share, demands=demand, weighting="share"), alpha)
    return best.rates, best.log_prices


def _fill(A: Array, share: Array, alpha: float) -> tuple[Array, Array]:
    """Water-filling, on capacities of 1."""
    rates, rising, log_price = np.zeros(len(share)), share.copy(), np.full(len(A), -np.inf)
    while rising.any():
        crowd = A @ rising
        offer = np.where(crowd > 0, (1 - A @ rates) / crowd, np.inf)
        full = offer <= (level := offer.min()) * (1 + 1e-12)
        done = (full @ A > 0) & (rising > 0)
        rates[done], rising[done], log_price[full] = level * share[done], 0, -np.log(level)
    return rates, log_price


def _newton(A: Array, share: Array, alpha: float) -> tuple[Array, Array] | None:
    """Newton's method on the prices, in which each step is a non-negative least-squares problem."""
    crowding = A @ share
    tightest = np.unique(((A > 0) * crowding[:, None]).argmax(axis=0))
    price = np.zeros(len(A))
    price[tightest] = crowding[tightest] ** alpha
    paid = price @ A
    for _ in range(MOST_STEPS):
        rates = share * paid ** (-1 / alpha)
        overload = A @ rates - 1
        live = np.flatnonzero((price > 0) | (overload > 0))
        if np.abs(overload[live]).max() < TOLERANCE:
            return rates, np.log(price)
        root = A[live] * np.sqrt(rates / (alpha * paid))
        scale = np.sqrt((root * root).sum(axis=1))
        root /= scale[:, None]
        system = root @ root.T
        system.flat[:: len(live) + 1] += RIDGE
        factor, failed = lapack.dpotrf(system)
        aim = factor @ (price[live] * scale) + lapack.dtrtrs(factor, overload[live] / scale, trans=1)[0]
        if failed or not np.isfinite(aim).all():
            return None
        try:
            change = nnls(factor, aim)[0] / scale - price[live]
        except RuntimeError:
            return None
        price[live] += change * MOST_FALL / max(-(change @ A[live] / paid).min(), MOST_FALL)
        paid = price @ A
    return None
