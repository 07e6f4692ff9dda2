"""`constants=stateless`: each paper's own update, under a steep price and with longer steps."""

import numpy as np
import pytest

from fairwire.fairness import InputError, Packing, optimum, solve
from fairwire.fairness.iterate import Iteration
from fairwire.fairness.rules import RULES
from fairwire.topologies import load
from fairwire.topologies.kinds import make_timeline

FORMS = [("ak", 0), ("msz", 1), ("msz", 2), ("dfo", 0), ("dfo", 0.5), ("dfo", 1), ("dfo", 2), ("cmp", 1)]


@pytest.fixture(scope="module")
def backbone():
    timeline = make_timeline(load("backbone,network=sndlib/polska,flows=12,seed=4"))
    return timeline.problem(timeline.phases[0])


def stateless(problem, rule, alpha, **given):
    return Iteration.start(problem, RULES[rule], alpha, {"constants": "stateless", **given})


@pytest.mark.parametrize(("rule", "alpha"), FORMS)
def test_only_constants_differ_from_print(backbone, rule, alpha):
    """Given the printed constants, the stateless form takes the printed steps."""
    printed = Iteration.start(backbone, RULES[rule], alpha, {"constants": "paper"})
    constants = {key: value for key, value in vars(printed.flow_half.rule.param).items() if key != "epsilon"}
    ours = stateless(backbone, rule, alpha, **constants | {"constants": "stateless"})
    start = 0.99 * optimum(backbone, 1).rates / printed.unit
    for run in printed, ours:
        run.flow_half.restart(np.ones(len(start), bool), start)
        for _ in range(50):
            run.step()
    assert ours.rates == pytest.approx(printed.rates, rel=1e-12)
    assert ours.rates != pytest.approx(start * ours.unit, rel=1e-9)


@pytest.mark.parametrize(("rule", "alpha"), FORMS)
def test_no_state_beyond_the_papers_and_no_overload_where_the_paper_has_none(backbone, rule, alpha):
    run, peak = stateless(backbone, rule, alpha, steepness=40), 0
    for _ in range(run.flow_half.rule.rounds):
        run.step()
        peak = max(peak, run.link_half.links.load.max())
    assert not run.link_half.links.kept
    assert set(run.flow_half.flows.kept) == ({"y", "z", "eta"} if rule == "cmp" else set())
    assert 0.8 < peak <= (1.2 if rule == "cmp" else 1)


@pytest.mark.parametrize(("rule", "alpha"), [("dfo", 1), ("dfo", 2), ("cmp", 1)])
def test_steepness_trades_rounds_for_accuracy(backbone, rule, alpha):
    gentle, steep = (solve(backbone, alpha, rule, constants="stateless", steepness=s) for s in (150, 600))
    assert steep.worst_error == pytest.approx(gentle.worst_error / 4, rel=0.25)
    assert steep.worst_error < 0.02
    assert steep.settle_rounds > gentle.settle_rounds


def test_a_lone_flow_ends_where_the_closed_form_says():
    """At rest x·C·x^s = 1, and C is 2 for one flow."""
    [rate] = solve(Packing([[1]], 1), 1, "dfo", constants="stateless", steepness=50).values
    assert rate == pytest.approx(0.5 ** (1 / 51), rel=1e-6)


def test_msz_recovers_from_random_rates_with_flows_that_wake_in_only_some_rounds(lot):
    problem, draw = lot(2), np.random.default_rng(1)
    run = stateless(problem, "msz", 1, steepness=100)
    run.flow_half.restart(np.ones(3, bool), draw.uniform(0.6, 1, 3))
    for _ in range(12_000):
        prices = run.link_half.step(run.flow_half.flows.paths.carried(run.flow_half.rates))
        run.flow_half.step(prices, draw.random(3) < [0.9, 0.6, 0.3])
    assert run.rates == pytest.approx(optimum(problem, 1).rates, rel=0.04)
    assert run.link_half.links.load.max() <= 1


def test_autoscale_does_not_hold_a_flow_at_its_margin():
    """Here one flow shares its only busy link with a flow that keeps falling a little."""
    timeline = make_timeline(load("backbone,network=topozoo/Renater2010,seed=207"))
    assert solve(timeline.problem(timeline.phases[0]), 1, "dfo", constants="stateless").worst_error < 0.02


def test_a_steepness_below_one_is_refused(lot):
    with pytest.raises(InputError, match="steepness must be 1 or more"):
        solve(lot(2), 1, "dfo", constants="stateless", steepness=0)


def test_solve_says_by_how_much_it_repaired_an_answer(cli, tmp_path):
    """After one round without a price, dual-gradient asks for 1.1 of the link for each of two flows."""
    solution = solve(Packing([[1, 1]], 1), 1, "dual-gradient", rounds=1)
    assert solution.repair == pytest.approx(1 - 0.5 / 1.1)
    (tmp_path / "a.csv").write_text("1,1")
    said = cli("solve", "a.csv", "--rule", "dual-gradient,dfo", "--rounds", "1")
    assert "dual-gradient was not feasible" in said.err
    assert "after a repair of 55%" in said.out
    assert "dfo + integrator" in said.out
    assert "dfo" not in said.err
