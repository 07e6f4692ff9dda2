"""The solvers check their own answers, so a mistake in a step shows only as more steps, or as giving up.

Each limit on the steps is a twentieth above what the solver needs.
"""

import numpy as np
import pytest
import scipy.optimize

from fairwire.fairness import Multipath, Packing, RunError, dense, newton, optimum
from fairwire.fairness.iterate import Settling
from fairwire.fairness.multipath.interior import InteriorPoint

PROBLEMS = 12
SMALL_TOLERANCE = 1e-3  # of a rate


@pytest.fixture
def count_calls(monkeypatch):
    """Return a function that makes a list grow with each call of something."""

    def watch(owner, name):
        calls = []
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or function(*given))
        return calls

    return watch


def random_network(seed, links, paths, decades):
    """A matrix in which every path has a link, with capacities, weights and a few demands."""
    draw = np.random.default_rng(seed)
    matrix = (draw.random((links, paths)) < 0.3).astype(float)
    matrix[draw.integers(links, size=paths), np.arange(paths)] = 1
    capacities = 10 ** draw.uniform(0, 1, links)
    weights = 10 ** draw.uniform(0, decades, paths)
    demands = np.where(draw.random(paths) < 0.2, 0.3, np.inf)
    return matrix, capacities, weights, demands


@pytest.mark.parametrize(("alpha", "most_steps"), [(0.5, 75), (1, 61), (3, 61)])
def test_the_quick_solver_agrees_with_the_general_one(alpha, most_steps, count_calls):
    steps = count_calls(dense, "_price_change")
    for seed in range(PROBLEMS):
        matrix, capacities, weights, demands = random_network(seed, 6, 10, decades=1)
        rates, prices = dense.small_optimum(matrix, capacities, weights ** (1 / alpha), demands, alpha)
        best = optimum(Packing(matrix, capacities, weights, demands=demands), alpha)
        assert rates == pytest.approx(best.rates, rel=SMALL_TOLERANCE)
        assert prices @ capacities == pytest.approx(best.prices @ capacities, rel=SMALL_TOLERANCE * alpha)
    assert len(steps) <= most_steps


@pytest.mark.parametrize(("alpha", "most_steps"), [(0.1, 350), (1, 109), (16, 91)])
def test_newton_takes_few_steps(alpha, most_steps, count_calls):
    steps = count_calls(newton._Dual, "linearise")
    for seed in range(PROBLEMS):
        matrix, capacities, weights, demands = random_network(seed, 12, 30, decades=6)
        optimum(Packing(matrix, capacities, weights, demands=demands if seed % 2 else None), alpha)
    assert len(steps) <= most_steps


@pytest.mark.parametrize(("alpha", "most_steps"), [(0.2, 175), (1, 167), (6, 750)])
def test_the_interior_point_method_takes_few_steps(alpha, most_steps, count_calls):
    steps = count_calls(InteriorPoint, "_step")
    flow_of_path = np.arange(30) // 3
    for seed in range(PROBLEMS):
        matrix, capacities, weights, demands = random_network(seed, 12, 30, decades=3)
        optimum(Multipath(matrix, capacities, flow_of_path, weights[:10], demands=demands[:10]), alpha)
    assert len(steps) <= most_steps


@pytest.mark.parametrize("weighting", ["plain", "share"])
@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_the_quick_rates_are_those_of_the_checked_optimum(alpha, weighting):
    A = [[1, 1, 0, 0], [0, 0, 0, 0], [1, 0, 1, 1]]  # no flow crosses the second link
    demands = [np.inf, np.inf, 0.5, np.inf]
    problem = Packing(A, [10, 1, 7], [1, 2, 3, 4], demands=demands, weighting=weighting)
    assert dense.small_rates(problem, alpha) == pytest.approx(optimum(problem, alpha).rates, rel=1e-7)
    assert dense.small_rates(problem, np.inf) is None


def test_the_error_of_a_round_is_that_of_its_worst_sending_flow():
    assert Settling(np.array([1.0, 2.0, 0.0])).error(np.array([1.1, 1.0, 5.0])) == 0.5
    assert Settling(np.zeros(2)).error(np.ones(2)) == 0


def test_a_wrong_answer_for_the_most_throughput_is_refused_where_demands_bind(monkeypatch):
    def too_little(*arguments, **named):
        answer = linprog(*arguments, **named)
        answer.x *= 0.9
        return answer

    linprog = scipy.optimize.linprog
    monkeypatch.setattr(scipy.optimize, "linprog", too_little)
    with pytest.raises(RunError, match="duality gap"):
        optimum(Packing([[1, 1]], [10], demands=[1, 2]), 0)
