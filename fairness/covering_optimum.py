"""The centrally computed optimum of a covering problem, checked before it is returned.

The problem is in the form that `covering.normal_form` gives: minimise Σ y^(1+β)/(1+β) with A·y ≥ 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .errors import RunError
from .paths import Array

TOLERANCE = 1e-7  # the largest duality gap of an answer, as a part of the cost

# The interior-point method.
MOST_STEPS = 1000
FINAL_GAP = 1e-10  # it stops at this duality gap, as a part of the cost
CENTRING = 0.2  # each step aims at this part of the present gap
TO_BOUNDARY = 0.95  # a step goes at most this part of the way to where a value would be 0


class _Point(NamedTuple):
    """The unknowns of the interior-point method, which all stay positive; or a change in them."""

    y: Array
    slack: Array  # A·y − 1
    price: Array  # of each row
    floor_price: Array  # of each constraint y ≥ 0


def covering_optimum(A: sparse.csr_array, beta: float) -> Array:
    """Return the optimal y: from HiGHS at β = 0, and from an interior-point method above it."""
    with np.errstate(all="ignore"):
        if beta == 0:
            y, price = _solve_linear(A)
        else:
            y, price = _solve_interior(A, beta)
        least_coverage = (A @ y).min()
        y = y / min(least_coverage, 1)
        cost = (y ** (1 + beta)).sum()
        if not cost <= _least_possible_cost(A, beta, price) * (1 + TOLERANCE):
            raise RunError(f"no trustworthy covering optimum at β = {beta:g}: the prices leave a duality gap")
    return y


def _least_possible_cost(A: sparse.csr_array, beta: float, price: Array) -> float:
    """Return a lower bound on Σ y^(1+β): the dual's value at the best multiple of these prices."""
    worth = A.T @ price
    most_worth = worth.max()
    if beta == 0:
        return price.sum() / max(most_worth, 1)
    power = (1 + beta) / beta
    terms = (worth / most_worth) ** power
    norm = most_worth * terms.sum() ** (1 / power)
    return (price.sum() / norm) ** (1 + beta)


def _solve_linear(A: sparse.csr_array) -> tuple[Array, Array]:
    """Return y and the rows' prices for β = 0, which is a linear program."""
    from scipy.optimize import linprog  # slow to import, and agents never need it

    rows, columns = A.shape
    answer = linprog(np.ones(columns), -A, -np.ones(rows))
    if not answer.success:
        raise RunError(f"no covering optimum: {answer.message}")
    y = np.maximum(answer.x, 0)
    price = np.maximum(-answer.ineqlin.marginals, 0)
    return y, price


def _solve_interior(A: sparse.csr_array, beta: float) -> tuple[Array, Array]:
    """Return y, and a multiple of the rows' prices, by a primal-dual interior-point method."""
    rows, columns = A.shape
    unit = 2 / A.sum(axis=1).min()  # in this unit, y = 1 covers every row at least twice
    A = A * unit
    slack = A.sum(axis=1) - 1
    point = _Point(y=np.ones(columns), slack=slack, price=1 / slack, floor_price=np.ones(columns))
    for _ in range(MOST_STEPS):
        gap = _duality_gap(A, beta, point)
        cost = (point.y ** (1 + beta)).sum()
        if not gap > FINAL_GAP * cost:
            break
        mu = CENTRING * gap / (columns + rows)
        move = _newton_move(A, beta, point, mu)
        point = _advance(point, move, beta)
    return point.y * unit, point.price


def _duality_gap(A: sparse.csr_array, beta: float, point: _Point) -> float:
    """Return what is paid for slack, plus the error in the condition that marginal cost equals worth."""
    y, slack, price, floor_price = point
    marginal_cost_error = y**beta - A.T @ price - floor_price
    return price @ slack + floor_price @ y + np.abs(marginal_cost_error) @ y


def _newton_move(A: sparse.csr_array, beta: float, point: _Point, mu: float) -> _Point:
    """Return Newton's step towards the point where each price times its slack is μ."""
    from scipy.sparse.linalg import spsolve

    y, slack, price, floor_price = point
    column_block = sparse.diags_array(beta * y ** (beta - 1) + floor_price / y)
    row_block = sparse.diags_array(-slack / price)
    system = sparse.block_array([[column_block, A.T], [A, row_block]], format="csc")
    column_error = A.T @ price + mu / y - y**beta
    row_error = mu / price - slack
    solution = spsolve(system, np.concatenate([column_error, row_error]))
    y_change, price_fall = np.split(solution, [len(y)])
    return _Point(
        y=y_change,
        slack=A @ y_change,
        price=-price_fall,
        floor_price=(mu - floor_price * (y + y_change)) / y,
    )


def _advance(point: _Point, move: _Point, beta: float) -> _Point:
    """Take as much of `move` as keeps every unknown positive, and keeps y from rising too far."""
    shortening = 1.0
    for value, change in zip(point, move, strict=True):
        deepest_fall = (-change / value).max()
        shortening = max(shortening, deepest_fall / TO_BOUNDARY)
    # y^β is steep, and the largest y weighs most in the cost. So each rise is measured against that one.
    largest_rise = (move.y / point.y.max()).max()
    shortening = max(shortening, beta * largest_rise)
    length = 1 / shortening
    return _Point(
        y=point.y + length * move.y,
        slack=point.slack + length * move.slack,
        price=point.price + length * move.price,
        floor_price=point.floor_price + length * move.floor_price,
    )
