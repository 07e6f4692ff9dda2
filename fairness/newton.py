"""The optimum for 0 < α < ∞: a primal-dual Newton method on the links' prices.

Prices y set the rates, x_j = min(demand_j, (w_j / q_j)^(1/α)) with q = Aᵀy. What is left to solve is
that each link is either full or free. At α = 32 prices lie 10⁶⁴ and more apart, so everything here is
relative: the unknown is ln y, a link's slack is −ln(load), and its price counts by the share that it
has in its flows' path prices.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import gmres
from threadpoolctl import ThreadpoolController

from .errors import RunError
from .paths import Array, Paths

BLOCK_FLOWS = 16_384  # flows are taken in blocks that stay in the processor's cache
DENSE_LINKS = 2_500  # above this, Newton's system stays sparse
KEPT_PAIRS = 3_000_000  # at 12 bytes each; with more, every step finds the links that share flows anew
EASY_ALPHA = 2.0  # a problem that fails is approached from here
WARM_STEPS = 30
RESIDUAL = 3e-9  # of the optimality conditions
ROUGH_RESIDUAL = 1e-4  # enough for a start
RATE_STEP = 1e-8  # the last Newton step moves no rate by more than this


@dataclass(frozen=True)
class _Point:
    """Everything that follows from one vector of prices."""

    log_price: Array
    log_path_price: Array
    rate: Array
    response: Array  # −d rate / d ln(path price), times α
    load: Array


class _Dual:
    def __init__(self, usage: sparse.csr_array, log_weight: Array, demand: Array, alpha: float) -> None:
        starts = range(0, usage.shape[0], BLOCK_FLOWS)
        self.blocks = [(slice(s, s + BLOCK_FLOWS), Paths(usage[s : s + BLOCK_FLOWS])) for s in starts]
        self.links = usage.shape[1]
        self.log_weight, self.alpha = log_weight, alpha
        self.least_price = log_weight - alpha * np.log(demand)
        self.limited = bool(np.isfinite(demand).any())
        few = self.links <= DENSE_LINKS and (np.diff(usage.indptr) ** 2.0).sum() <= KEPT_PAIRS
        self.pairs = _pairs(usage) if few else None

    def at(self, log_price: Array, smoothing: float) -> _Point:
        log_path_price, rate, response = np.empty((3, len(self.log_weight)))
        load = np.full(self.links, 1e-300)
        smoothing *= min(self.alpha, 1) ** 2  # so that the corner is as wide in rate at every α
        for flows, paths in self.blocks:
            paid = paths.log_sum(log_price)
            slope: Array | float = 1.0
            if self.limited:  # a flow at its demand acts as if it paid the price that asks for just that
                top = np.maximum(paid, self.least_price[flows])
                path, least = np.exp(paid - top), np.exp(self.least_price[flows] - top)
                root = np.sqrt((path - least) ** 2 + 4 * smoothing * least**2)  # max(), with a round corner
                paid = top + np.log((path + least + root) / 2)
                slope = (1 + (path - least) / root) / 2
            log_path_price[flows] = paid
            rate[flows] = np.exp(np.minimum((self.log_weight[flows] - paid) / self.alpha, 300))
            response[flows] = rate[flows] * slope
            load += paths.carried(rate[flows])
        return _Point(log_price, log_path_price, rate, response, load)

    def linearise(self, point: _Point) -> tuple[Array | sparse.csr_array, Array]:
        """How each link's move changes every slack, and each link's largest share in a path price."""
        dense = self.links <= DENSE_LINKS
        jacobian: Array | sparse.csr_array = sparse.csr_array((self.links,) * 2)
        largest_share, pulls = np.full(self.links, 1e-300), []
        for flows, paths in self.blocks:
            usage, hops = paths.usage, paths.hops
            share = usage.data * np.exp(
                point.log_price[usage.indices] - np.repeat(point.log_path_price[flows], hops)
            )
            np.maximum.at(largest_share, usage.indices, share)
            pull = share * np.repeat(point.response[flows], hops)
            if self.pairs is None:
                jacobian += usage.T.tocsr() @ sparse.csr_array(
                    (pull, usage.indices, usage.indptr), usage.shape
                )
            else:
                pulls.append(pull)
        if self.pairs is not None:
            jacobian = (self.pairs @ np.concatenate(pulls)).reshape(self.links, self.links).T
        elif dense:
            jacobian = sparse.csr_array(jacobian).toarray()
        rows, columns = 1 / point.load, 1 / (self.alpha * largest_share)
        if isinstance(jacobian, np.ndarray):
            jacobian *= rows[:, None]
            jacobian *= columns
            return jacobian, largest_share
        return sparse.diags_array(rows) @ jacobian @ sparse.diags_array(columns), largest_share


def _pairs(usage: sparse.csr_array) -> sparse.csc_array:
    """The matrix that spreads a value for each hop over the Jacobian's cells for that hop's whole path."""
    links, hops = usage.shape[1], np.diff(usage.indptr)
    paths = usage[np.repeat(np.arange(len(hops)), hops)]
    cells = paths.indices + np.repeat(usage.indices * links, np.diff(paths.indptr))
    return sparse.csc_array((paths.data, cells, paths.indptr), (links**2, usage.nnz))


@cache
def threads() -> ThreadpoolController:
    return ThreadpoolController()


def solve_prices(
    usage: sparse.csr_array, log_weight: Array, demand: Array, alpha: float
) -> tuple[Array, Array]:
    """The rates and ln y for usageᵀ·x ≤ 1. Every link must carry a flow."""
    dual = _Dual(usage, log_weight, demand, alpha)
    # NumPy and SciPy each bring BLAS threads, which spin while the other's work: one thread is faster.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"), threads().limit(limits=1):
        start = _warm_start(dual)
        point = _follow_path(dual, start, careful=False)
        if point is None and alpha < EASY_ALPHA:
            point = _follow_path(dual, _from_larger_alpha(usage, log_weight, demand, alpha), careful=True)
        if point is None:
            point = _follow_path(dual, start, careful=True)
    if point is None:
        raise RunError("Newton's method did not converge")
    return point.rate, point.log_price


def _warm_start(dual: _Dual) -> Array:
    """A few multiplicative steps get every price's order of magnitude about right."""
    log_price = np.zeros(dual.links)
    for _ in range(WARM_STEPS):
        log_price = log_price + dual.alpha * np.log(dual.at(log_price, 1e-2).load)
    return log_price


def _from_larger_alpha(usage: sparse.csr_array, log_weight: Array, demand: Array, alpha: float) -> Array:
    """Prices to start from at a small α.

    There a step can change a price by only a few times α, yet weights may put prices a million times
    apart. The prices themselves change little with α, so find them at an α that allows long steps.
    """
    log_price = None
    for stage in np.geomspace(EASY_ALPHA, alpha, 2 + int(np.log2(EASY_ALPHA / alpha)))[:-1]:
        dual = _Dual(usage, log_weight, demand, stage)
        start = _warm_start(dual) if log_price is None else log_price
        point = _follow_path(dual, start, careful=True, rough=True)
        log_price = start if point is None else point.log_price
    assert log_price is not None
    return log_price


def _follow_path(dual: _Dual, log_price: Array, careful: bool, rough: bool = False) -> _Point | None:
    """Drive share·slack to zero for every link, along the path share·slack = μ."""
    alpha = dual.alpha
    mu, length = 1e-2, 0.5
    point = dual.at(log_price, smoothing := mu)
    slack = -np.log(point.load)
    spare = np.maximum(slack, 0) + 0.1  # the slack variable: always positive, and equal to slack in the end
    for _ in range(600 if careful else 60):
        jacobian, share = dual.linearise(point)
        gap = max((share * spare).max(), np.abs(slack - spare).max() ** 2, 1e-16)
        if length == 1:
            mu = min(mu, gap * (0.3 if careful else min(0.03, gap**0.4)))
        elif length < 0.1:
            mu = min(max(mu, gap / 3), 10 * mu, 1e-2)
        spare = np.maximum(spare, 0.01 * mu / np.maximum(share, np.sqrt(mu)))  # never far below the path
        # `move` is how far each link shifts the log of the path price in which it has its largest share.
        move = _solve(jacobian, spare / share, mu / share - slack)
        change = jacobian @ move
        if not np.isfinite(change).all():
            return None
        residual = max(np.abs(slack - spare).max(), np.minimum(share, spare).max(), np.sqrt(mu), 1e-13)
        length = min(1.0, 3 * alpha / np.abs(move).max())
        for _ in range(30):
            trial = dual.at(point.log_price + _log_ratio(length * move, share), smoothing)
            surprise = np.abs(-np.log(trial.load) - slack - length * change)
            if (surprise <= 0.5 * length * np.maximum(residual, np.minimum(slack, spare) / 2)).all():
                break
            length /= 2
        spare = np.maximum(spare + length * (slack + change - spare), spare / 100)
        moved = np.abs(trial.log_path_price - point.log_path_price).max() / alpha
        point, slack = trial, -np.log(trial.load)
        off = np.abs(np.minimum(slack, share / max(alpha, 1))).max()
        if dual.limited and smoothing != mu:
            smoothing = mu
            point = dual.at(point.log_price, mu)
            slack = -np.log(point.load)
        if rough and off < ROUGH_RESIDUAL:
            return point
        if off < RESIDUAL and moved < RATE_STEP and (mu <= 1e-16 or not dual.limited):
            return point
    return point if off < 10 * RESIDUAL else None  # rounding keeps it moving; the caller checks it


def _log_ratio(step: Array, share: Array) -> Array:
    """ln(new price / old price) for a link that moves a path price by `step`.

    Short steps are linear in the prices, so that links with the same flows trade price exactly. Long
    ones are exponential, so that a price can cross many orders of magnitude.
    """
    short = np.clip(step, -0.5, 0.5)
    change = short + (1 + short) * np.expm1(np.minimum(step - short, 30))
    ratio = np.log(np.maximum(1 + change / share, 0)) + np.maximum(step - short - 30, 0)
    return np.maximum(ratio, np.minimum(step, -4.6))


def _solve(jacobian: Array | sparse.csr_array, diagonal: Array, right: Array) -> Array:
    # Links with the same flows make the matrix singular: their prices are not unique.
    diagonal = diagonal + 1e-13 * jacobian.diagonal()
    pivot = jacobian.diagonal() + diagonal
    if isinstance(jacobian, np.ndarray):
        # Links that are clearly slack hardly touch the others, and stay out of the factorisation.
        tight = np.flatnonzero(diagonal < 300 * jacobian.diagonal())
        move = right / pivot
        move[tight] = 0
        system = jacobian.T.take(tight, 0).take(tight, 1).T
        system /= pivot[tight, None]
        np.fill_diagonal(system, 1)
        factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)  # in LAPACK's order: no copy
        for _ in range(3):
            left = (right - jacobian @ move - diagonal * move) / pivot
            move[tight] += linalg.lu_solve(factors, left[tight], check_finite=False)
            left = (right - jacobian @ move - diagonal * move) / pivot
            left[tight] = 0
            move += left
        return move
    system = sparse.diags_array(1 / pivot) @ (jacobian + sparse.diags_array(diagonal))
    return gmres(system, right / pivot, rtol=1e-8, restart=60, maxiter=10)[0]
