"""An optimum's prices, and the checks that keep a wrong optimum from being returned."""

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

from fairwire.fairness import (
    Covering,
    Multipath,
    Packing,
    RunError,
    covering_optimum,
    dense,
    one_path,
    optimum,
    solve,
)
from fairwire.fairness.multipath import optimum as multipath
from fairwire.fairness.paths import Paths, Subflows

# One flow with a path over each of two links, whose capacities are 1.
TWO_PATHS = (Subflows.of([2]), Paths.of([[0], [1]], 2))


@pytest.mark.parametrize("alpha", [0.5, 2, inf])
def test_a_price_is_in_the_problems_own_units(alpha):
    """The first two flows share a link of 12, and the third has its demand on a link that is free."""
    weights = np.array([3, 6, 5])
    best = optimum(Packing([[1, 1, 0], [0, 0, 1]], [12, 40], weights, demands=[inf, inf, 7]), alpha)
    marginal_utility = 1 / 6 if alpha == inf else weights[0] / best.rates[0] ** alpha
    assert_allclose(best.prices, [marginal_utility, 0], 1e-6)


def test_max_min_holds_a_weighted_flow_to_its_demand():
    problem = Packing([[1, 1, 1]], 12, [1, 2, 4], demands=[inf, 3, inf], weighting="share")
    assert_allclose(optimum(problem, inf).rates, [1.8, 3, 7.2])


def test_the_quick_solver_gives_prices_for_a_unit_of_capacity():
    _, prices = dense.small_optimum(np.ones((1, 2)), np.array([8.0]), np.ones(2), np.full(2, inf), alpha=1)
    assert prices == pytest.approx([1 / 4])


@pytest.mark.parametrize("alpha", [1, 4, 16])
def test_each_link_of_several_paths_has_its_price_however_far_apart_they_are(alpha):
    """A flow has 1, another 10 + 20 and the last 1,000. At α = 16, their prices span 48 decades."""
    best = optimum(Multipath(np.eye(4), [1, 10, 20, 1000], [0, 1, 1, 2]), alpha)
    assert_allclose(best.log_prices, -alpha * np.log([1, 30, 30, 1000]), atol=1e-3)
    assert best.utility == pytest.approx(np.log(30_000) if alpha == 1 else 1 / (1 - alpha), rel=1e-3)


def test_max_min_over_several_paths_prices_each_link_by_its_own_level():
    best = optimum(Multipath(np.eye(4), [1, 10, 20, 1000], [0, 1, 1, 2], demands=[inf, inf, 500]), inf)
    assert_allclose(best.prices, [1, 1 / 30, 1 / 30, 0])
    assert_allclose(best.path_rates, [1, 10, 20, 500])


def test_a_starved_flow_of_several_paths_gets_what_its_cheapest_path_asks_for():
    """At α = 0.05, a price of about 4 asks for 10⁻¹² of a link, and the dearer path for far less."""
    problem = Multipath([[1, 0, 1, 0], [0, 1, 0, 1]], 1, [0, 1, 2, 2], [4, 8, 1])
    assert optimum(problem, 0.05).rates[2] == pytest.approx(4.0**-20, rel=1e-3)


@pytest.mark.parametrize(
    ("rates", "prices", "is_refused"),
    [
        ([1, 1], [1, 1], False),
        ([1, 1], [1 + 1e-5, 1 + 1e-5], False),  # an error in the price costs only its square
        ([1, 1], [1 + 2e-4, 1 + 2e-4], True),
        ([1, 1], [1, 1 + 1e-7], True),  # traffic on the dearer path
        ([1, 1 - 1e-7], [1, 1], True),  # room on a link that has a price
        ([1, 1 - 1e-7], [1, 1 + 1e-7], True),
        ([1, 1 - 1.5e-8], [1, 1], False),
        ([1, 1 - 3e-8], [1, 1], True),
    ],
)
def test_several_paths_may_leave_a_gap_of_a_hundred_millionth(rates, prices, is_refused, monkeypatch):
    """The flow is worth 1 for each unit, so it spends 2. Its total is not bounded by its paths here."""
    monkeypatch.setattr(multipath, "_most_totals", lambda *_: np.array([inf]))
    arguments = (np.array(rates, float), np.log(prices), np.zeros(1), np.array([inf]), np.array([0.5]))
    if is_refused:
        with pytest.raises(RunError, match="duality gap"):
            multipath._check_gap(*TWO_PATHS, *arguments)
    else:
        multipath._check_gap(*TWO_PATHS, *arguments)


@pytest.mark.parametrize("prices", [[0, 0], [0, 1]])
def test_too_little_throughput_is_refused_although_its_prices_are_low_too(prices, monkeypatch):
    monkeypatch.setattr(multipath, "_minimise", lambda *_: (np.array([0.5, 1]), np.array(prices, float)))
    with pytest.raises(RunError, match="duality gap"):
        optimum(Multipath(np.eye(2), 1, [0, 0]), 0)


def test_a_max_min_level_that_is_too_low_is_refused(monkeypatch):
    def too_low(*arguments):
        rates, level, price = raise_level(*arguments)
        return rates, 0.999 * level, price

    raise_level = multipath._raise_level
    monkeypatch.setattr(multipath, "_raise_level", too_low)
    with pytest.raises(RunError, match="do not bound the level"):
        optimum(Multipath([[1, 0, 1], [0, 1, 0]], 1, [0, 0, 1], [1, 0.3], weighting="share"), inf)


def test_a_full_link_that_is_shared_unfairly_is_no_bottleneck():
    paths = Paths.of([[0], [0]], 1)
    weights = np.array([1, 0.25])
    one_path._check_bottlenecks(paths, weights, np.full(2, inf), np.array([0.8, 0.2]))
    with pytest.raises(RunError, match="no bottleneck"):
        one_path._check_bottlenecks(paths, weights, np.full(2, inf), np.array([0.79, 0.21]))


def test_a_cover_that_falls_short_on_one_row_is_raised_to_cover_it(monkeypatch):
    def short(A):
        values, prices = solve_linear(A)
        return 0.9 * values, prices

    solve_linear = covering_optimum._solve_linear
    monkeypatch.setattr(covering_optimum, "_solve_linear", short)
    assert solve(Covering([[1], [2]], 1), 0, rounds=1).optimal == pytest.approx([1])


@pytest.mark.parametrize("beta", [0.02, 1, 20])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_one_row_is_covered_in_proportion_to_a_power_of_its_entries(beta, unit):
    """Marginal cost y^β equals the entry times the row's price."""
    entries = unit * np.array([1, 1.02, 1.05])
    shares = (entries / unit) ** (1 / beta)
    found = solve(Covering([entries], 1), beta, rounds=1).optimal
    assert_allclose(found, shares / (entries @ shares), 1e-4)
