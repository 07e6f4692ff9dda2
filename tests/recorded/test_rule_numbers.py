"""The constants of each rule and the rates of its first rounds, under exact, noisy and late loads."""

from dataclasses import asdict, replace
from itertools import product

import numpy as np
import pytest

from fairwire.experiments.backends.transfers.loop import transfers_follow_prices
from fairwire.fairness import Covering, Packing, lower_bound, optimum, solve
from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Paths, Subflows
from fairwire.fairness.resting import OpenEnd, RestDetector
from fairwire.fairness.rules import RULES, NetworkFacts, make_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.fairness.rules.transfers import tell_channels, tell_new_transfers
from fairwire.fairness.solving import Solver

ROUTES = [[0, 1, 2], [0], [1], [1, 2], [2]]
CAPACITY = np.array([1.0, 0.4, 0.7])
WEIGHTS = np.array([1, 0.5, 0.8, 0.3, 0.6])
DEMANDS = np.array([np.inf, np.inf, np.inf, np.inf, 0.3])
EXACT = NetworkFacts(flows=5, links=3, width=2.5, hops=3, lightest=0.3, weighting="plain")
LOOPS = {
    "exact": EXACT,
    "measured": replace(EXACT, measured=True, exact_loads=False, weighting="share"),
    "late and grown": replace(EXACT, measured=True, exact_loads=False, lag=5, widest=1.5, heaviest=2),
    "slow agents": replace(EXACT, measured=True, lag=1),
}
ROUNDS = 90


def play(rule, owner=None):
    """Rates from a quiet start, a scramble, a narrower link, transfers, a silence and a lost path."""
    draw = np.random.default_rng(1)
    links = LinkHalf(rule, CAPACITY)
    subflows = None if owner is None else Subflows(owner)
    flows = FlowHalf(rule, WEIGHTS, DEMANDS, subflows)
    tell_channels(flows.flows, np.arange(5) == 2)
    paths = Paths.of(ROUTES, 3)
    flows.connect(paths, CAPACITY, np.arange(5) != 3)
    backlog = np.zeros(3)
    rates = []
    for number in range(ROUNDS):
        if number == 15:  # to just below the capacities, where steep prices begin to matter
            flows.connect(paths, CAPACITY, np.ones(5, bool))
            flows.restart(np.ones(5, bool), np.array([0.1, 0.897, 0.199, 0.1, 0.3]), fresh=False)
        if number == 40:
            flows.scramble(np.arange(5) < 2, draw)
        if number == 55:
            links.links.capacity = CAPACITY * [0.5, 1, 2]
            paths = Paths.of([[0, 1, 2], [], [1], [1, 2], [2, 0]], 3)
            flows.connect(paths, links.links.capacity, np.ones(5, bool))
        carried = paths.carried(flows.rates)
        backlog = np.clip(backlog + carried / links.links.capacity - 1, 0, 8)
        if not rule.setting.exact_loads:
            carried *= draw.uniform(0.98, 1.02, 3)
        tell_new_transfers(links.links, np.array([False, number == 65, False]))
        price = links.step(carried, backlog)
        if number < 85:
            flows.step(price, draw.random(5) < 0.8 if number > 75 else None)
        else:
            flows.back_off(np.arange(5) * 0.3, 2.0, 0.15)
        rates.append(flows.rates.copy())
    stretches = np.array(rates).reshape(6, -1, 5)
    return {
        "weighted_rates": stretches.mean(axis=1) @ np.arange(1, 6),
        "last_rate": rates[-1][-1],
        "highest_log_price": links.log_shadow_price(price).max(),
    }


def described(rule):
    facts = {
        "rounds": rule.rounds,
        "setting": vars(rule.setting),
        "param": vars(rule.param),
        "transfers_follow_prices": transfers_follow_prices(rule),
    }
    if isinstance(rule, PaperRule):
        facts["promise"] = asdict(rule.promise())
        facts["rounds_to_rest"] = rule.rounds_to_rest()
        facts["longest_step"] = rule.longest_step()
        facts["largest_epsilon"] = rule.largest_epsilon()
    return facts


@pytest.mark.parametrize("name", RULES)
def test_rule(name, as_recorded):
    kind = RULES[name]
    forms = (
        [{"constants": form} for form in ("tuned", "stateless", "paper")]
        if issubclass(kind, PaperRule)
        else [{}]
    )
    alphas = [alpha for alpha in (0, 0.02, 0.05, 0.2, 0.3, 0.95, 1, 1.5, 3, np.inf) if kind.covers(alpha)]
    results = {}
    for (loop, facts), alpha, given in product(LOOPS.items(), alphas, forms):
        rule = make_rule(kind, facts.at(alpha), given)
        results[f"{loop}, {alpha}, {rule.title}"] = described(rule) | play(rule)
    as_recorded(results)


def test_adaptive_with_several_paths(as_recorded):
    results = {}
    for (loop, facts), alpha in product(LOOPS.items(), (0, 0.5, 2, 10)):
        rule = make_rule(RULES["adaptive"], replace(facts, paths=2).at(alpha))
        results[f"{loop}, {alpha}"] = described(rule) | play(rule, owner=np.array([0, 0, 1, 1, 2]))
    as_recorded(results)


def test_solve(as_recorded):
    matrix = np.array([[2, 1, 0, 0.5], [0, 3, 1, 0], [1, 0, 2, 4], [0, 0, 0.1, 0]])
    packing = Packing(matrix, [2, 3, 5, 4], [1, 2, 0.5, 1], demands=[np.inf, np.inf, 1.2, np.inf])
    covering = Covering(matrix[:3], [2, 3, 5], [1, 2, 0.5, 1])
    cases = [(covering, 0, "ak-covering"), (packing, 1, "cmp-dual"), (packing, 1, "cmp"), (packing, 2, "dfo")]
    cases += [(covering, beta, "dfo-covering") for beta in (0, 0.5, 2)]
    results = {}
    for (problem, alpha, rule), constants, rounds in product(cases, ("tuned", "paper"), (3, 60, 900)):
        solution = solve(problem, alpha, rule, rounds=rounds, constants=constants)
        figures = solution.violation, solution.gap, solution.settle_rounds, solution.repair, solution.rounds
        results[f"{solution.title}, {alpha}, {rounds}"] = solution.values, figures, solution.dual
    for (problem, alpha, rule), constants in product(cases, ("tuned", "paper")):
        results[f"rounds of {rule}, {alpha}, {constants}"] = Solver(
            problem, alpha, rule, {"constants": constants}
        ).rounds
    for alpha in 0.1, 1, 3, np.inf:
        best = optimum(packing, alpha)
        results[f"optimum, {alpha}"] = best.rates, best.prices, best.utility, lower_bound(packing, alpha)
    as_recorded(results)


def test_when_a_run_is_at_rest(as_recorded):
    results = {}
    edges = np.arange(4001) * 0.05
    for decay, flicker, weights in product((30, 300), (0, 1e-3, 0.1), (None, np.array([1.0, 2]))):
        end = OpenEnd(longest_step=0.002, expected_rounds=1500, measure_seconds=2, weights=weights)
        detector = RestDetector(end, edges)
        for number in range(20_000):
            error = np.exp(-number / decay) + flicker * np.sin(number)
            detector.see(number * 0.01, number, np.array([1 - error / 2, 2 + error]))
            if detector.window:
                break
        results[f"{decay}, {flicker}, {weights}"] = detector.window
    as_recorded(results)
