"""Several paths at a finite α: a primal-dual interior point, whose one linear system is over the links.

Three kinds of pair must each have one member at 0 in the end: a path's rate and its excess price, a link's
spare capacity and its price, and a demand's spare room and its price. Every capacity is 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..newton import threads
from ..paths import Array, Paths, Subflows

MOST_STEPS = 300
GAP = 1e-12  # of the spending; rounding often ends the path a little sooner
RESIDUAL_WEIGHT = 1e-3  # an equation that is off by 1 counts as this much gap
STALLED_STEPS, STALLED_FROM = 3, 1e-9
TO_BOUNDARY = 0.99
LEAST_CENTRING = 0.01
LAG = 0.2  # the gap stays above this part of the residual, or pairs would close before they know which way
ROUNDING = 1e-15  # of the terms that cancel in the links' system
REFINEMENTS = 2
CORRECTIONS, LONG_ENOUGH, NEAR_AIM = 2, 0.9, 10
CROWD_WEIGHT = 0.3  # what a path adds to the weight of each of its links
FIRST_GAP = 10.0


class Point(NamedTuple):
    """`amount` and `price` each hold the paths', then the links', then the demands' members of the pairs."""

    amount: Array
    price: Array
    worth: Array  # by flow: the utility of one more unit


class InteriorPoint:
    """Each flow has its own `alpha`."""

    def __init__(
        self, subflows: Subflows, paths: Paths, log_weight: Array, demand: Array, alpha: Array
    ) -> None:
        self.subflows, self.paths, self.by_link = subflows, paths, sparse.csr_array(paths.usage.T)
        self.log_weight, self.demand, self.alpha = log_weight, demand, alpha
        self.limited = np.flatnonzero(demand < subflows.total(paths.ceiling(np.ones(paths.usage.shape[1]))))
        # A link that many paths cross keeps further from its boundary, or it would cut every step short.
        crowd = np.diff(self.by_link.indptr) * CROWD_WEIGHT
        weight = np.concatenate([np.ones(len(subflows.owner)), 1 + crowd, np.ones(len(self.limited))])
        self.weight = weight / weight.sum()

    def solve(self) -> tuple[Array, Array]:
        """The paths' rates and ln y, at the best point that was reached. The caller checks them."""
        point, stalled = self._start(), 0
        best, least = point, np.inf
        with np.errstate(all="ignore"), threads().limit(limits=1):
            for _ in range(MOST_STEPS):
                step, residual = self._linearise(point)
                products = point.amount * point.price
                spending = point.worth @ self.subflows.total(self._parts(point.amount)[0])
                distance = max(products.sum() / spending, RESIDUAL_WEIGHT * residual)
                best, least, stalled = (
                    (point, distance, 0) if distance < least else (best, least, stalled + 1)
                )
                if not distance > GAP or (least < STALLED_FROM and stalled == STALLED_STEPS):
                    break
                # Mehrotra's way: see how far a step straight to the end gets, and aim accordingly.
                ahead, length = _advance(point, move := step(-products))
                centring = np.clip((ahead.amount @ ahead.price / products.sum()) ** 2, LEAST_CENTRING, 1)
                aim = self.weight * max(centring * products.sum(), LAG * min(residual, 1) * spending)
                point = _corrected(point, step, aim - products - length * move.amount * move.price, aim)
        return self._parts(best.amount)[0], np.log(self._parts(best.price)[1]) + self._log_unit

    def _parts(self, members: Array) -> list[Array]:
        return np.split(members, np.cumsum(self.paths.usage.shape))

    def _by_flow(self, by_demand: Array) -> Array:
        values = np.zeros(len(self.demand))
        values[self.limited] = by_demand
        return values

    def _start(self) -> Point:
        """Half an even share on every path, and prices that centre the pairs."""
        subflows, even = self.subflows, self.paths.ceiling(1 / np.diff(self.by_link.indptr))
        rate = np.minimum(even, (self.demand / subflows.size)[subflows.owner]) / 2
        total = subflows.total(rate)
        log_worth = self.log_weight - self.alpha * np.log(total)
        self._log_unit = log_worth.max()
        worth = np.exp(np.maximum(log_worth - self._log_unit, -600))
        amount = np.concatenate([rate, 1 - self.by_link @ rate, (self.demand - total)[self.limited]])
        return Point(amount, self.weight * (worth @ total) * FIRST_GAP / amount, worth)

    def _linearise(self, point: Point) -> tuple[Callable[[Array], Point], float]:
        """Newton's step, for any wanted change in the pairs' products; and how far the equations are off."""
        subflows, usage, by_link, limited = self.subflows, self.paths.usage, self.by_link, self.limited
        (rate, spare, room), (excess, price, bonus) = self._parts(point.amount), self._parts(point.price)
        owner, total, worth = subflows.owner, subflows.total(rate), point.worth
        price_error = usage @ price + (self._by_flow(bonus) - worth)[owner] - excess
        worth_error = self.alpha * np.log(total) + np.log(worth) + self._log_unit - self.log_weight
        load_error, room_error = by_link @ rate + spare - 1, (total - self.demand)[limited] + room
        # A flow answers a common change in its paths' prices by `whole`, and a difference by `free`.
        free, bend = rate / excess, self.alpha * worth / total
        all_free = subflows.total(free)
        part, whole = free / all_free[owner], 1 / (bend + self._by_flow(bonus / room) + 1 / all_free)
        solve_links = self._factorise(free, part, all_free - whole, spare / price)

        def answer(change: Array) -> Array:
            mean = subflows.each(part * change)
            rest = change - mean  # centred twice, since `free` magnifies its rounding
            return free * (rest - subflows.each(part * rest)) + part * whole[owner] * mean

        def step(products: Array) -> Point:
            on_paths, on_links, on_demands = self._parts(products)
            pull = self._by_flow((on_demands + bonus * room_error) / room) + worth * worth_error
            d_rate, d_price = answer(on_paths / rate - price_error - pull[owner]), np.zeros(len(price))
            for _ in range(1 + REFINEMENTS):
                more = solve_links(by_link @ d_rate + load_error + (on_links - spare * d_price) / price)
                d_rate, d_price = d_rate - answer(usage @ more), d_price + more
            d_total = subflows.total(d_rate)
            d_room = -room_error - d_total[limited]
            d_excess, d_bonus = (on_paths - excess * d_rate) / rate, (on_demands - bonus * d_room) / room
            return Point(
                amount=np.concatenate([d_rate, (on_links - spare * d_price) / price, d_room]),
                price=np.concatenate([d_excess, d_price, d_bonus]),
                worth=-worth * worth_error - bend * d_total,
            )

        wrongly_spent = np.abs(price_error) @ rate + (np.abs(worth_error) * worth) @ total
        return step, max(wrongly_spent / (worth @ total), np.abs(load_error).max())

    def _factorise(self, free: Array, part: Array, lost: Array, own: Array) -> Callable[[Array], Array]:
        """The links' system: how the loads answer the prices, plus `own` on the diagonal."""
        usage, starts = self.paths.usage, np.append(self.subflows.first, len(part))
        mean_path = sparse.csr_array((part, np.arange(len(part)), starts)) @ usage
        system = (self.by_link @ _scaled(usage, free)).toarray()
        diagonal = own + ROUNDING * system.diagonal()
        system -= (sparse.csr_array(mean_path.T) @ _scaled(mean_path, lost)).toarray()
        system[np.diag_indices_from(system)] += diagonal
        scale = np.abs(system.diagonal()) ** -0.5
        factors = linalg.lu_factor(system * scale * scale[:, None], overwrite_a=True, check_finite=False)
        return lambda right: scale * linalg.lu_solve(factors, scale * right, check_finite=False)


def _scaled(matrix: sparse.csr_array, by_row: Array) -> sparse.csr_array:
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _corrected(point: Point, step: Callable[[Array], Point], wanted: Array, aim: Array) -> Point:
    """Gondzio's way: a few pairs cut the step short, so move those back towards `aim`, and try again."""
    ahead, length = _advance(point, move := step(wanted))
    for _ in range(CORRECTIONS):
        if length > LONG_ENOUGH:
            break
        further = min(1.5 * length + 0.2, 1)
        products = (point.amount + further * move.amount) * (point.price + further * move.price)
        wanted = wanted + np.maximum(
            np.clip(products, aim / NEAR_AIM, aim * NEAR_AIM) - products, -NEAR_AIM * aim
        )
        other, longer = _advance(point, move := step(wanted))
        if longer < length:
            break
        ahead, length = other, longer
    return ahead


def _advance(point: Point, move: Point) -> tuple[Point, float]:
    """Take the longest step, up to a whole one, that keeps the pairs positive. Worth falls by a factor."""
    steepest = max((-move.amount / point.amount).max(), (-move.price / point.price).max())
    length = TO_BOUNDARY / max(steepest, TO_BOUNDARY)
    change = length * move.worth / point.worth
    worth = np.maximum(point.worth * np.where(change > 0, 1 + change, np.exp(change)), 1e-300)
    return Point(point.amount + length * move.amount, point.price + length * move.price, worth), length
