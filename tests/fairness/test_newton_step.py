"""The arithmetic of Newton's step, against finite differences and NumPy's own solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from fairwire.fairness import newton
from fairwire.fairness.newton_step import log_price_change, solve_system

SMALL_MOVE = 1e-6


@pytest.mark.parametrize("limit", [None, "KEPT_PAIRS", "DENSE_LINKS"])
@pytest.mark.parametrize("demand", [np.inf, 0.6])
def test_the_jacobian_says_how_each_move_changes_the_slacks(matrix, demand, limit, monkeypatch):
    if limit:
        monkeypatch.setattr(newton, limit, 0)
    dual = newton._Dual(sparse.csr_array(matrix(7, 4, 1)), np.zeros(7), np.full(7, demand), alpha=2)
    log_price = np.array([0, -1, 0.5, -2])
    point = dual.at(log_price, smoothing=1e-12)
    jacobian, share = dual.linearise(point)
    move = SMALL_MOVE * np.array([1, -2, 3, 0.5])
    moved = dual.at(log_price + log_price_change(move, share), smoothing=1e-12)
    assert_allclose(jacobian @ move, moved.slack - point.slack, rtol=1e-3, atol=1e-3 * SMALL_MOVE)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_system_is_solved_for_tight_links_and_slack_ones(form):
    draw = np.random.default_rng(1)
    jacobian = draw.random((6, 6)) + np.eye(6)
    diagonal = np.array([0, 1e-6, 0.5, 30, 2000, 1e6])
    right_side = draw.normal(size=6) * (1 + diagonal)
    expected = np.linalg.solve(jacobian + np.diag(diagonal), right_side)
    assert_allclose(solve_system(form(jacobian), diagonal, right_side), expected, 1e-6)


@pytest.mark.parametrize(
    ("move", "share", "expected"),
    [
        (0.4, 0.5, np.log(1.8)),
        (2.5, 1, np.log(1.5) + 2),
        (-2.5, 1, np.log(0.5) - 2),
        (1000.5, 1, np.log(1.5) + 1000),
        (-0.4, 0.1, -4.6),
        (-9, 0.1, -9),
    ],
)
def test_a_move_is_linear_in_the_price_up_to_a_half_and_never_wipes_it_out(move, share, expected):
    with np.errstate(divide="ignore"):
        assert log_price_change(np.array([move]), np.array([share])) == pytest.approx([expected])


def test_a_demands_corner_is_rounded_by_the_root_of_the_smoothing():
    log_maximum, slope = newton._smooth_maximum(np.log([3, 3e3]), np.log([3.0, 3.0]), smoothing=0.01)
    assert_allclose(np.exp(log_maximum), [3 * 1.1, 3e3], 1e-6)
    assert_allclose(slope, [0.5, 1], 1e-6)
