"""The optimum for 0 < α < ∞: a primal-dual Newton method on the links' prices.

Prices y set the rates, x_j = min(demand_j, (w_j / q_j)^(1/α)) with the path prices q = Aᵀy. What is left to
solve is that each link is either full or free. At α = 32 prices lie 10⁶⁴ and more apart, so everything here
is relative:

- the unknown is ln y;
- a link's slack is −ln(load);
- a link's price counts by its share, the largest part that it makes up of any flow's path price.

The method follows the central path, on which share·slack = μ for every link, as μ falls to 0.
`newton_step.py` has the arithmetic of one step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .errors import RunError
from .newton_step import Jacobian, log_price_change, scale_jacobian, solve_system, threads
from .paths import Array, Paths

BLOCK_FLOWS = 16_384  # flows are taken in blocks that stay in the processor's cache
DENSE_LINKS = 2_500  # above this, Newton's system stays sparse
KEPT_PAIRS = 3_000_000  # at 12 bytes each; with more, every step finds the links that share flows anew
TINY = 1e-300  # stands for a load or a share of 0
MOST_LOG_RATE = 300  # keeps a rate finite on a path with next to no price

# The start.
EASY_ALPHA = 2.0  # a problem that fails is approached from here
WARM_STEPS = 30
FIRST_MU = 1e-2  # also the largest μ
FIRST_SPARE = 0.1  # added to each link's slack, to start inside the boundary

# The steps. A problem gets a quick try, and a careful one if that fails.
QUICK_STEPS = 60
CAREFUL_STEPS = 600
QUICK_MU_PART = 0.03  # after a whole step, μ falls to this part of the gap,
QUICK_MU_POWER = 0.4  # or to the part gap^this, if that is less;
CAREFUL_MU_PART = 0.3  # a careful try lowers it only to this part
SHORT_STEP = 0.1  # after a step shorter than this, μ rises to a third of the gap,
MOST_MU_RISE = 10  # but by no more than this factor
LEAST_SPARE = 0.01  # of its value on the central path
MOST_SPARE_FALL = 100  # the factor by which it may shrink in a step
LONGEST_MOVE = 3  # about the most that a step changes the logarithm of a rate
MOST_HALVINGS = 30  # of a step's length
ALLOWED_SURPRISE = 0.5  # the error in a step's predicted slack, over the distance that is left to go
LEAST_DISTANCE = 1e-13  # that distance never counts as less

# The end.
RESIDUAL = 3e-9  # of the optimality conditions
ROUGH_RESIDUAL = 1e-4  # enough for a start
RATE_STEP = 1e-8  # the last Newton step moves no rate by more than this
LEAST_GAP = 1e-16  # with demands, μ must fall to this, since it also rounds their corners


def solve_prices(
    usage: sparse.csr_array,
    log_weight: Array,
    demand: Array,
    alpha: float,
) -> tuple[Array, Array]:
    """Return the optimal rates and ln y for usageᵀ·x ≤ 1. Every link must carry a flow."""
    dual = _Dual(usage, log_weight, demand, alpha)
    # NumPy and SciPy each bring BLAS threads, which spin while the other's work: one thread is faster.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"), threads().limit(limits=1):
        start = _warm_start(dual)
        point = _CentralPath(dual, start, careful=False).follow()
        if point is None and alpha < EASY_ALPHA:
            better_start = _start_from_larger_alpha(usage, log_weight, demand, alpha)
            point = _CentralPath(dual, better_start, careful=True).follow()
        if point is None:
            point = _CentralPath(dual, start, careful=True).follow()
    if point is None:
        raise RunError("Newton's method did not converge")
    return point.rate, point.log_price


@dataclass(frozen=True)
class _Point:
    """Everything that follows from one vector of prices."""

    log_price: Array
    log_path_price: Array
    rate: Array
    response: Array  # −d rate / d ln(path price), times α
    load: Array
    slack: Array


class _Dual:
    """The problem as the prices see it: what rates and loads they give, and how those answer a change."""

    def __init__(self, usage: sparse.csr_array, log_weight: Array, demand: Array, alpha: float) -> None:
        flow_count, link_count = usage.shape
        self.link_count = link_count
        self.log_weight = log_weight
        self.alpha = alpha
        self.has_demands = bool(np.isfinite(demand).any())
        self.log_demand_price = log_weight - alpha * np.log(demand)  # at which a flow asks for its demand

        self.blocks: list[tuple[slice, Paths]] = []
        for first_flow in range(0, flow_count, BLOCK_FLOWS):
            flows = slice(first_flow, first_flow + BLOCK_FLOWS)
            self.blocks.append((flows, Paths(usage[flows])))

        self.is_dense = link_count <= DENSE_LINKS
        self.hop_pairs = None
        hops = np.diff(usage.indptr)
        if self.is_dense and (hops**2.0).sum() <= KEPT_PAIRS:
            self.hop_pairs = _hop_pairs(usage)

    def at(self, log_price: Array, smoothing: float) -> _Point:
        """Return the rates and loads at these prices. `smoothing` rounds the corner that a demand makes."""
        log_path_price, rate, response = np.empty((3, len(self.log_weight)))
        load = np.full(self.link_count, TINY)
        smoothing *= min(self.alpha, 1) ** 2  # so that the corner is as wide in rate at every α
        for flows, paths in self.blocks:
            log_paid = paths.log_sum(log_price)
            slope: Array | float = 1.0
            if self.has_demands:
                # A flow at its demand acts as if it paid the price that asks for just that.
                log_paid, slope = _smooth_maximum(log_paid, self.log_demand_price[flows], smoothing)
            log_path_price[flows] = log_paid
            log_rate = (self.log_weight[flows] - log_paid) / self.alpha
            rate[flows] = np.exp(np.minimum(log_rate, MOST_LOG_RATE))
            response[flows] = rate[flows] * slope
            load += paths.carried(rate[flows])
        return _Point(log_price, log_path_price, rate, response, load, slack=-np.log(load))

    def linearise(self, point: _Point) -> tuple[Jacobian, Array]:
        """Return how each link's move changes every slack, and each link's share.

        A link's move is how far it shifts the log of the path price in which it has its largest share.
        """
        link_count = self.link_count
        share = np.full(link_count, TINY)
        jacobian: Jacobian = sparse.csr_array((link_count, link_count))
        block_responses = []
        for flows, paths in self.blocks:
            usage = paths.usage
            log_path_price = np.repeat(point.log_path_price[flows], paths.hops)
            hop_share = usage.data * np.exp(point.log_price[usage.indices] - log_path_price)
            np.maximum.at(share, usage.indices, hop_share)
            hop_response = hop_share * np.repeat(point.response[flows], paths.hops)
            if self.hop_pairs is None:
                responses = sparse.csr_array((hop_response, usage.indices, usage.indptr), usage.shape)
                jacobian += usage.T.tocsr() @ responses
            else:
                block_responses.append(hop_response)
        if self.hop_pairs is not None:
            cells = self.hop_pairs @ np.concatenate(block_responses)
            jacobian = cells.reshape(link_count, link_count).T
        elif self.is_dense:
            jacobian = sparse.csr_array(jacobian).toarray()

        # So far it takes log prices to loads. The step needs it to take moves to slacks.
        by_row = 1 / point.load
        by_column = 1 / (self.alpha * share)
        return scale_jacobian(jacobian, by_row, by_column), share


def _smooth_maximum(log_price: Array, log_floor: Array, smoothing: float) -> tuple[Array, Array]:
    """Return ln max(price, floor) with a round corner, and the slope of that maximum in the price."""
    log_unit = np.maximum(log_price, log_floor)
    price = np.exp(log_price - log_unit)
    floor = np.exp(log_floor - log_unit)
    difference = price - floor
    distance = np.sqrt(difference**2 + 4 * smoothing * floor**2)  # |difference|, rounded at 0
    maximum = (price + floor + distance) / 2
    slope = (1 + difference / distance) / 2
    return log_unit + np.log(maximum), slope


def _hop_pairs(usage: sparse.csr_array) -> sparse.csc_array:
    """Return the matrix that spreads a value for each hop over the Jacobian's cells for its whole path."""
    flow_count, link_count = usage.shape
    flow_of_hop = np.repeat(np.arange(flow_count), np.diff(usage.indptr))
    path_of_hop = usage[flow_of_hop]
    first_cell = np.repeat(usage.indices * link_count, np.diff(path_of_hop.indptr))
    cells = first_cell + path_of_hop.indices
    shape = (link_count**2, usage.nnz)
    return sparse.csc_array((path_of_hop.data, cells, path_of_hop.indptr), shape)


def _warm_start(dual: _Dual) -> Array:
    """Return ln y after a few multiplicative steps, which get each price's order of magnitude about right."""
    log_price = np.zeros(dual.link_count)
    for _ in range(WARM_STEPS):
        load = dual.at(log_price, smoothing=FIRST_MU).load
        log_price = log_price + dual.alpha * np.log(load)
    return log_price


def _start_from_larger_alpha(
    usage: sparse.csr_array,
    log_weight: Array,
    demand: Array,
    alpha: float,
) -> Array:
    """Return ln y to start from at a small α.

    There a step can change a price by only a few times α, yet weights may put prices a million times
    apart. The prices themselves change little with α, so find them at an α that allows long steps.
    """
    halvings = int(np.log2(EASY_ALPHA / alpha))
    larger_alphas = np.geomspace(EASY_ALPHA, alpha, halvings + 2)[:-1]
    log_price = None
    for larger_alpha in larger_alphas:
        dual = _Dual(usage, log_weight, demand, larger_alpha)
        if log_price is None:
            log_price = _warm_start(dual)
        point = _CentralPath(dual, log_price, careful=True).follow(rough=True)
        if point is not None:
            log_price = point.log_price
    assert log_price is not None
    return log_price


class _CentralPath:
    """One try at driving share·slack to zero for every link, along the path share·slack = μ."""

    def __init__(self, dual: _Dual, log_price: Array, careful: bool) -> None:
        self.dual = dual
        self.careful = careful
        self.mu = FIRST_MU
        self.smoothing = FIRST_MU  # of the demands' corners; it follows μ
        self.length = 0.5  # of the last step. This first value leaves μ as it is
        self.point = dual.at(log_price, self.smoothing)
        # The slack variable. It is always positive, and equal to the slack in the end.
        self.spare = np.maximum(self.point.slack, 0) + FIRST_SPARE

    def follow(self, rough: bool = False) -> _Point | None:
        """Return the optimum, or with `rough` a point near it; None if the method fails."""
        dual = self.dual
        most_steps = CAREFUL_STEPS if self.careful else QUICK_STEPS
        for _ in range(most_steps):
            before = self.point
            jacobian, share = dual.linearise(before)
            self._choose_mu(share)
            if not self._step(jacobian, share):
                return None
            price_step = np.abs(self.point.log_path_price - before.log_path_price).max()
            rate_step = price_step / dual.alpha
            # A link must be full, which is a slack of 0, or free, which is a share of 0.
            link_error = np.minimum(self.point.slack, share / max(dual.alpha, 1))
            residual = np.abs(link_error).max()
            if dual.has_demands and self.smoothing != self.mu:
                self.smoothing = self.mu
                self.point = dual.at(self.point.log_price, self.smoothing)

            if rough and residual < ROUGH_RESIDUAL:
                return self.point
            corners_are_sharp = self.mu <= LEAST_GAP or not dual.has_demands
            if residual < RESIDUAL and rate_step < RATE_STEP and corners_are_sharp:
                return self.point
        if residual < 10 * RESIDUAL:  # rounding keeps it moving; the caller checks it
            return self.point
        return None

    def _choose_mu(self, share: Array) -> None:
        """Lower μ after a whole step, and raise it after a short one. Keep `spare` near the path."""
        largest_product = (share * self.spare).max()
        gap = max(largest_product, self._spare_error() ** 2, LEAST_GAP)
        if self.length == 1:
            quick_part = min(QUICK_MU_PART, gap**QUICK_MU_POWER)
            part = CAREFUL_MU_PART if self.careful else quick_part
            self.mu = min(self.mu, gap * part)
        elif self.length < SHORT_STEP:
            raised = max(self.mu, gap / 3)
            self.mu = min(raised, MOST_MU_RISE * self.mu, FIRST_MU)
        least_spare = LEAST_SPARE * self.mu / np.maximum(share, np.sqrt(self.mu))
        self.spare = np.maximum(self.spare, least_spare)

    def _step(self, jacobian: Jacobian, share: Array) -> bool:
        """Take a Newton step towards the path. Return False if the step is not finite."""
        slack = self.point.slack
        spare = self.spare
        move = solve_system(jacobian, diagonal=spare / share, right_side=self.mu / share - slack)
        slack_change = jacobian @ move
        if not np.isfinite(slack_change).all():
            return False
        self.point, self.length = self._line_search(move, slack_change, share)
        new_spare = spare + self.length * (slack + slack_change - spare)
        self.spare = np.maximum(new_spare, spare / MOST_SPARE_FALL)
        return True

    def _line_search(self, move: Array, slack_change: Array, share: Array) -> tuple[_Point, float]:
        """Halve the step until the slacks change about as predicted. Return the new point and the length."""
        point = self.point
        neither_full_nor_free = np.minimum(share, self.spare).max()
        distance = max(self._spare_error(), neither_full_nor_free, np.sqrt(self.mu), LEAST_DISTANCE)
        link_distance = np.maximum(distance, np.minimum(point.slack, self.spare) / 2)
        allowed_move = LONGEST_MOVE * self.dual.alpha
        largest_move = np.abs(move).max()
        length = min(1.0, allowed_move / largest_move)
        for _ in range(MOST_HALVINGS):
            log_price = point.log_price + log_price_change(length * move, share)
            trial = self.dual.at(log_price, self.smoothing)
            actual_change = trial.slack - point.slack
            predicted_change = length * slack_change
            surprise = np.abs(actual_change - predicted_change)
            allowed_surprise = ALLOWED_SURPRISE * length * link_distance
            if (surprise <= allowed_surprise).all():
                break
            length /= 2
        return trial, length

    def _spare_error(self) -> float:
        """Return the largest difference between a link's slack and its slack variable."""
        return np.abs(self.point.slack - self.spare).max()
