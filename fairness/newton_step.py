"""The arithmetic of one step of `newton.py`: solve for the links' moves, and turn those into prices."""

from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import gmres
from threadpoolctl import ThreadpoolController

from .paths import Array

Jacobian: TypeAlias = Array | sparse.csr_array

RIDGE = 1e-13  # links with the same flows make the matrix singular: their prices are not unique
CLEARLY_SLACK = 300  # a link is clearly slack once `diagonal` is this many times the Jacobian's diagonal
SWEEPS = 3  # of solving for the tight links and the slack ones in turn
GMRES_OPTIONS = {"rtol": 1e-8, "restart": 60, "maxiter": 10}

LINEAR_MOVE = 0.5  # a move is linear in the price up to this size, and exponential beyond it
MOST_EXPONENT = 30  # the rest of a longer move is added as a logarithm, so that nothing overflows
DEEPEST_FALL = -4.6  # ln(1/100): a price falls no further in a step, unless the move itself does


@cache
def threads() -> ThreadpoolController:
    """Return this process's one controller of the BLAS libraries' threads."""
    return ThreadpoolController()


def scale_jacobian(jacobian: Jacobian, by_row: Array, by_column: Array) -> Jacobian:
    """Multiply each row and each column by its factor. A dense matrix is changed in place."""
    if isinstance(jacobian, np.ndarray):
        jacobian *= by_row[:, None]
        jacobian *= by_column
        return jacobian
    return sparse.diags_array(by_row) @ jacobian @ sparse.diags_array(by_column)


def solve_system(jacobian: Jacobian, diagonal: Array, right_side: Array) -> Array:
    """Return the move for which (jacobian + diagonal)·move = right_side."""
    diagonal = diagonal + RIDGE * jacobian.diagonal()
    pivot = jacobian.diagonal() + diagonal
    if isinstance(jacobian, np.ndarray):
        return _solve_dense(jacobian, diagonal, pivot, right_side)
    return _solve_sparse(jacobian, diagonal, pivot, right_side)


def _solve_sparse(jacobian: sparse.csr_array, diagonal: Array, pivot: Array, right_side: Array) -> Array:
    """Solve by GMRES, with each equation divided by its pivot."""
    system = jacobian + sparse.diags_array(diagonal)
    system = sparse.diags_array(1 / pivot) @ system
    move, _ = gmres(system, right_side / pivot, **GMRES_OPTIONS)
    return move


def _solve_dense(jacobian: Array, diagonal: Array, pivot: Array, right_side: Array) -> Array:
    """Solve by LU factors. Links that are clearly slack hardly touch the others, and stay out of them."""
    tight = np.flatnonzero(diagonal < CLEARLY_SLACK * jacobian.diagonal())
    # Taken through the transpose, the system is in LAPACK's order, and is factorised without a copy.
    system = jacobian.T.take(tight, axis=0).take(tight, axis=1).T
    system /= pivot[tight, None]
    np.fill_diagonal(system, 1)
    factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)

    def remainder(move: Array) -> Array:
        """Return what `move` leaves of each equation, over that equation's pivot."""
        return (right_side - jacobian @ move - diagonal * move) / pivot

    move = right_side / pivot
    move[tight] = 0
    for _ in range(SWEEPS):
        tight_remainder = remainder(move)[tight]
        move[tight] += linalg.lu_solve(factors, tight_remainder, check_finite=False)
        slack_remainder = remainder(move)
        slack_remainder[tight] = 0
        move += slack_remainder
    return move


def log_price_change(move: Array, share: Array) -> Array:
    """Return ln(new price / old price) for a link that has `share` of a path price, and moves it by `move`.

    Short moves are linear in the prices, so that links with the same flows trade price exactly. Long
    ones are exponential, so that a price can cross many orders of magnitude.
    """
    linear_part = np.clip(move, -LINEAR_MOVE, LINEAR_MOVE)
    exponential_part = move - linear_part
    growth = np.expm1(np.minimum(exponential_part, MOST_EXPONENT))
    path_price_change = linear_part + (1 + linear_part) * growth
    ratio = np.maximum(1 + path_price_change / share, 0)
    log_ratio = np.log(ratio) + np.maximum(exponential_part - MOST_EXPONENT, 0)
    return np.maximum(log_ratio, np.minimum(move, DEEPEST_FALL))
