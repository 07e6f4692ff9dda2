"""The optimum's prices, where the rates alone would not show a mistake, and the limits of the two halves."""

import numpy as np
import pytest

from fairwire.fairness import Multipath, Packing, Rule, RunError, optimum
from fairwire.fairness.halves import FlowHalf, LinkHalf
from fairwire.fairness.paths import Paths
from fairwire.fairness.rules import RULES, NetworkFacts, make_rule
from fairwire.fairness.rules.adaptive_transfers import LONG_STEP_ROUNDS
from fairwire.fairness.rules.transfers import tell_new_transfers

FACTS = NetworkFacts(flows=2, links=1, width=1, hops=1, lightest=1, weighting="plain")


@pytest.mark.parametrize("alpha", [0.5, 1, 3, np.inf])
def test_a_link_that_could_carry_every_demand_has_no_price(alpha):
    problem = Packing([[1, 1], [0, 1]], [4, 100], demands=[10, 10])
    full, spare = optimum(problem, alpha).log_prices
    assert np.isfinite(full)
    assert spare == -np.inf


def test_at_max_min_each_full_link_is_priced_by_the_share_at_which_it_filled():
    """One flow splits over two links of 1, and another has a link of 8 to itself."""
    problem = Multipath([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]], [1, 1, 8, 20], [0, 0, 1])
    shares = np.exp(-optimum(problem, np.inf).log_prices)
    assert shares == pytest.approx([2, 2, 8, np.inf], rel=1e-4)


@pytest.mark.parametrize("bad", [-1, np.nan])
def test_one_bad_rate_among_good_ones_fails_the_run(bad):
    class Faulty(Rule):
        def price(self, links):
            return 0

        def rate(self, flows, price):
            return np.array([0.5, bad])

    half = FlowHalf(make_rule(Faulty, FACTS.at(1)), np.ones(2), np.full(2, np.inf))
    half.connect(Paths.of([[0], [0]], 1), np.ones(1), np.ones(2, bool))
    with pytest.raises(RunError, match="negative or not a number"):
        half.step(np.zeros(1))


def link_after_a_transfer():
    half = LinkHalf(make_rule(RULES["adaptive"], FACTS.at(1)), np.ones(1))
    tell_new_transfers(half.links, True)
    half.step(np.ones(1))
    tell_new_transfers(half.links, False)
    return half


def test_a_link_expects_more_transfers_however_long_it_is_idle():
    half = link_after_a_transfer()
    for _ in range(2 * LONG_STEP_ROUNDS):
        half.step(np.zeros(1))
    assert half.links.memory("long_step_rounds") == [LONG_STEP_ROUNDS]
    for _ in range(2 * LONG_STEP_ROUNDS):
        half.step(np.ones(1))
    assert half.links.memory("long_step_rounds") == [0]


def test_a_link_with_transfers_gives_up_at_most_half_of_its_capacity_for_a_queue():
    """Half a load and an endless queue then count as exactly full, so the price stays."""
    half = link_after_a_transfer()
    prices = [half.step(np.full(1, 0.5), backlog=1000.0)[0] for _ in range(3)]
    assert prices[2] == pytest.approx(prices[1])


def test_adaptive_answers_a_new_capacity_in_one_round():
    half = LinkHalf(make_rule(RULES["adaptive"], FACTS.at(1)), np.ones(1))
    [before] = [half.step(np.ones(1))[0] for _ in range(5)][-1:]
    half.links.capacity = np.full(1, 4.0)
    assert half.step(np.full(1, 4.0)) == pytest.approx(before - np.log(4))
