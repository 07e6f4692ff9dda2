"""Each paper's theorem, with the printed constants, on small matrices with entries from 1 to 2."""

from itertools import islice
from math import log

import numpy as np
import pytest
from scipy import sparse

from fairwire.fairness import Covering, Packing, optimum, solve
from fairwire.fairness.cmp_dual import CMPDual
from fairwire.fairness.covering import AKCovering
from fairwire.fairness.iterate import Iteration
from fairwire.fairness.paths import Paths
from fairwire.fairness.problem import utility
from fairwire.fairness.rules import RULES

slow = pytest.mark.slow
ROUNDING = 1e-11


def printed(problem, rule, alpha, epsilon, **more):
    return Iteration.start(problem, RULES[rule], alpha, {"constants": "paper", "epsilon": epsilon, **more})


def history(run, rounds, heard=lambda: None):
    """The rates after each round."""
    rates = []
    for _ in range(rounds):
        run.flows.step(run.links.step(run.flows.flows.paths.carried(run.flows.rates)), heard())
        rates.append(run.rates)
    return np.array(rates)


def shortfall(problem, alpha, rates):
    """The utility that is missing, and the optimum's."""
    best = optimum(problem, alpha).utility
    return best - utility(rates, problem.weights, "plain", alpha), best


@pytest.mark.parametrize("epsilon", [0.4, pytest.param(0.1, marks=slow)])
def test_ak_is_feasible_raises_its_potential_and_approximates(matrix, epsilon):
    A = matrix(3, 4, 1)
    run = printed(Packing(A, 1), "ak", 0, epsilon)
    rates, mu = history(run, run.flows.rule.rounds), run.flows.rule.param.mu
    loads = rates @ A.T
    assert loads.max() <= 1
    assert np.diff(rates.sum(axis=1) - np.exp(mu * (loads - 1)).sum(axis=1) / mu).min() >= -ROUNDING
    assert rates[-1].sum() * (1 + epsilon) >= optimum(Packing(A, 1), 0).utility  # the paper promises 1 + 6ε


def test_ak_starts_new_flows_and_the_flows_of_new_links_from_zero():
    run = printed(Packing([[1, 1, 0], [0, 0, 1]], 1), "ak", 0, 0.5)
    half, capacity = run.flows, np.ones(2)
    half.connect(half.flows.paths, capacity, np.array([True, False, True]))
    before = history(run, 50)[-1]
    half.connect(Paths.of([[0], [0], [0, 1]], 2), capacity, np.ones(3, bool))
    assert before[2] > 0
    assert half.rates.tolist() == [before[0], 0, 0]


@pytest.mark.parametrize(("rule", "alpha", "epsilon"), [("ak", 0, 0.4), ("msz", 1, 1 / 6)])
def test_stateless_rules_recover_from_any_start_without_synchronisation(matrix, rule, alpha, epsilon):
    problem, draw = Packing(matrix(2, 3, 2), 1), np.random.default_rng(1)
    run = printed(problem, rule, alpha, epsilon)
    run.flows.restart(np.ones(3, bool), draw.uniform(0.3, 1, 3))
    assert (problem.A @ run.rates).max() > 1
    rates = history(run, 25_000, lambda: draw.random(3) < [0.9, 0.6, 0.4])
    missing, best = shortfall(problem, alpha, rates[-1])
    assert (rates[-5000:] @ problem.A.T).max() <= 1
    assert missing <= epsilon * (3 if alpha else best)


@pytest.mark.parametrize("alpha", [pytest.param(0.5, marks=slow), 1, pytest.param(2, marks=slow)])
def test_msz_is_feasible_raises_its_potential_and_approximates(matrix, alpha):
    A, weights, epsilon = matrix(2, 3, 3), np.array([1, 0.8, 0.5]), 1 / 6
    problem = Packing(A, 1, weights)
    run = printed(problem, "msz", alpha, epsilon)
    rates, constants = history(run, run.flows.rule.rounds), run.flows.rule.param
    loads = rates @ A.T
    gains = np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)
    potential = (
        gains @ weights
        - np.exp(constants.log_scale + constants.kappa * (loads - 1)).sum(axis=1) / constants.kappa
    )
    missing, best = shortfall(problem, alpha, rates[-1])
    assert loads.max() <= 1
    assert np.diff(potential).min() >= -ROUNDING
    assert missing <= epsilon * (weights.sum() if alpha == 1 else abs(best))


@pytest.mark.parametrize(
    ("alpha", "epsilon", "rounds", "autoscale"),
    [
        (1, 0.5, None, False),
        (1, 0.1, 20_000, True),
        (0.5, 0.2, 20_000, False),
        (0, 0.1, 20_000, False),
        (1.2, 0.3, 20_000, False),
        (2, 0.1, 20_000, False),
        pytest.param(0.5, 0.2, None, False, marks=slow),
    ],
)
def test_dfo_is_feasible_lowers_its_potential_and_approximates(matrix, alpha, epsilon, rounds, autoscale):
    """Where K runs to millions, the bound is shown to hold already after fewer rounds."""
    A = matrix(3, 4, 4)
    run = printed(Packing(A, 1), "dfo", alpha, epsilon, autoscale=autoscale)
    rule = run.flows.rule
    assert (rounds or 0) <= rule.rounds
    rates, beta = history(run, rounds or rule.rounds), rule.param.beta
    loads = rates @ A.T
    gains = np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)
    penalty = beta / (1 + beta) * (loads * ((1 + epsilon / 2) * loads) ** (1 / beta)).sum(axis=1)
    missing, best = shortfall(Packing(A, 1), alpha, rates[-1])
    assert loads.max() <= 1
    assert np.diff(penalty - gains.sum(axis=1)).max() <= ROUNDING
    assert missing <= epsilon * (3 * 4 if alpha == 1 else (3 if alpha < 1 else 10) * (1 - alpha) * best)


def test_autoscale_saves_rounds(lot):
    plain, scaled = (
        solve(lot(8), 1, "dfo", constants="stateless", autoscale=on).settle_rounds for on in (False, True)
    )
    assert scaled < plain


@pytest.mark.parametrize(("shape", "epsilon"), [((2, 3), 1.0), pytest.param((4, 6), 0.5, marks=slow)])
def test_cmp_ends_feasible_and_within_5_epsilon(matrix, shape, epsilon):
    problem = Packing(matrix(*shape, 5), 1)
    solution = solve(problem, 1, "cmp", constants="paper", epsilon=epsilon)
    assert solution.violation == 0
    assert shortfall(problem, 1, solution.values)[0] <= 5 * epsilon


@pytest.mark.parametrize("epsilon", [0.5, pytest.param(0.1, marks=slow)])
def test_cmp_dual_is_nearly_feasible_with_a_gap_of_epsilon(matrix, epsilon):
    problem = Packing(matrix(3, 4, 6), 1)
    solution = solve(problem, 1, "cmp-dual", constants="paper", epsilon=epsilon)
    assert solution.violation <= epsilon / 4
    assert -ROUNDING <= -shortfall(problem, 1, solution.values)[0] <= epsilon  # the dual bounds from above


@pytest.mark.parametrize("seed", range(5))
def test_cmp_oracle_meets_the_query_and_stays_near_the_solution(matrix, seed):
    dual, delta = CMPDual(Packing(matrix(3, 4, seed), 1), np.ones(4), 0.5), 0.05
    solution, query = np.random.default_rng(seed).dirichlet(np.full(7, 0.3), 2)
    loads = dual.A @ dual._point(dual._oracle(solution, query, delta))
    assert query @ loads <= 1 + ROUNDING
    assert solution @ loads <= (1 + 2 * delta) / (1 + delta)


@pytest.mark.parametrize("epsilon", [0.4, pytest.param(0.1, marks=slow)])
def test_ak_covering_is_feasible_lowers_its_potential_and_approximates(matrix, epsilon):
    A = matrix(3, 4, 7)
    method = AKCovering(sparse.csr_array(A), 0, epsilon)
    values = np.array(list(islice(method, method.rounds)))
    covers = values @ A.T
    potential = values.sum(axis=1) + np.exp(method.mu * (1 - covers)).sum(axis=1) / method.mu
    assert covers.min() >= 1
    assert np.diff(potential).max() <= ROUNDING
    assert values[-1].sum() <= (1 + epsilon) * solve(Covering(A, 1), 0, rounds=1).optimal.sum()


def test_ak_covering_recovers_from_any_start_without_synchronisation(matrix):
    A, draw = matrix(3, 4, 7), np.random.default_rng(1)
    method, y = AKCovering(sparse.csr_array(A), 0, 0.5), np.array([0.05, 0.05, 0.05, 0.05])
    for _ in range(20_000):
        y = np.where(draw.random(4) < [0.9, 0.7, 0.5, 0.4], method.update(y), y)
    assert (A @ y).min() >= 1
    assert y.sum() <= 1.5 * solve(Covering(A, 1), 0, rounds=1).optimal.sum()


@pytest.mark.parametrize("beta", [pytest.param(0, marks=slow), 0.5, 1, 3])
def test_dfo_covering(matrix, beta):
    epsilon = 0.2
    solution = solve(Covering(matrix(3, 4, 8), 1), beta, "dfo-covering", constants="paper", epsilon=epsilon)
    assert solution.violation <= epsilon / 2
    assert (1 + beta) * log(1 + solution.gap) <= log(1 + 3 * epsilon * (1 + beta))


@pytest.mark.parametrize(("near", "limit", "tolerance"), [(0.1, 0, 0.1), (0.99, 1, 0.03), (20, np.inf, 0.08)])
@pytest.mark.parametrize("rule", ["msz", "dfo"])
def test_the_rules_near_the_limits_of_alpha(lot, rule, near, limit, tolerance):
    reached = solve(lot(2), near, rule, rounds=9000).values
    assert reached == pytest.approx(optimum(lot(2), limit).rates, abs=tolerance)
