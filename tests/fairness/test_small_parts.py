"""The arithmetic, the defaults and the messages that no whole run would show to be wrong."""

import dataclasses
from math import log

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy import sparse

from fairwire.fairness import Covering, InputError, Multipath, Packing, Rule, optimum, solve
from fairwire.fairness.errors import suggest
from fairwire.fairness.iterate import Settling
from fairwire.fairness.paths import Paths, Subflows
from fairwire.fairness.problem import check_alpha, equivalent_rate, log_weights
from fairwire.fairness.resting import OpenEnd, RestDetector
from fairwire.fairness.rules import NetworkFacts, Setting
from fairwire.fairness.rules.base import Links


class Fixed(Rule):
    def price(self, links):
        return 0

    def rate(self, flows, price):
        return np.array([0.9, 0.3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Packing([[1]], inf), "capacities: the value for row 1 is inf"),
        (lambda: Packing(np.zeros((0, 2)), 1), "rows and columns"),
        (lambda: Packing(np.ones((1, 1, 1)), 1), r"its shape is \(1, 1, 1\)"),
        (lambda: Covering([[1], [0]], 1), "row 2 of the matrix is empty"),
    ],
)
def test_bad_problems(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_weights_and_costs_are_one_by_default():
    assert list(Multipath([[1]], 1, [0]).weights) == list(Covering([[1]], 1).costs) == [1]
    assert str(check_alpha(-0.0)) == "0.0"


def test_an_answer_cannot_be_changed():
    problem = Packing([[1]], 1)
    for answer in optimum(problem, 1), solve(problem, 1, rounds=1):
        with pytest.raises(dataclasses.FrozenInstanceError):
            answer.rates = None


def test_at_most_twenty_choices_are_listed():
    letters = "abcdefghijklmnopqrstu"
    assert suggest("?", letters).endswith("s, t, ...")
    assert suggest("?", letters[:20]).endswith("s, t")


@pytest.mark.parametrize(
    ("alpha", "mean"), [(0, 3), (0.5, 25 / 9), (1, 16 ** (1 / 3)), (3, 8**0.5 / 3**0.5), (inf, 1)]
)
def test_the_equivalent_rate_is_a_weighted_power_mean(alpha, mean):
    assert equivalent_rate(np.array([1, 4.0]), np.array([1, 2]), "plain", alpha) == pytest.approx(mean)


def test_shares_weigh_by_the_power_alpha():
    assert np.exp(log_weights(np.array([2.0]), "share", 3, per=1.5)) == pytest.approx([4])
    assert equivalent_rate(np.array([3, 4.0]), np.array([1, 2]), "share", inf) == pytest.approx(2)


@pytest.mark.parametrize(
    ("sharpness", "expected"), [(1, [900, -900 + log(2)]), (2, [900, -900 + log(2) / 2])]
)
def test_prices_that_are_too_far_apart_for_one_shift_are_still_summed(sharpness, expected):
    paths = Paths.of([[0, 1], [1, 2]], 3)
    assert_allclose(paths.log_sum(np.array([900.0, -900, -900]), sharpness), expected)
    assert_allclose(paths.log_sum(np.array([400.0, -400, -400]), sharpness), expected - np.array([500, -500]))


@pytest.mark.parametrize(("links", "hops", "entry"), [(60, 60, 1), (2100, 2, 1), (3, 2, 2), (3, 2, 1)])
def test_the_highest_price_of_a_path_is_exact_for_long_paths_many_links_and_any_entry(links, hops, entry):
    routes = [[], [0], *(np.arange(first, first + hops) % links for first in range(links))]
    paths = Paths(sparse.csr_array(Paths.of(routes, links).usage * entry))
    prices = np.arange(links) / 2
    assert list(paths.max(prices)) == [max(prices[route], default=-inf) for route in routes]


def test_the_first_flow_of_a_hosts_subflows_may_have_any_number():
    assert [list(Subflows(np.array(owners)).size) for owners in ([0, 0, 1], [1, 1, 2])] == [[2, 1]] * 2


def test_rates_that_are_within_five_percent_from_the_start_settle_at_once():
    for rate, rounds in (0.524, 0), (0.526, None):
        settling = Settling.of(np.array([0.5]), np.ones(1), "plain", alpha=1)
        settling.see(np.array([rate]))
        assert settling.rounds == rounds
        assert settling.error(np.array([rate])) == pytest.approx(2 * rate - 1)


def test_at_alpha_zero_the_error_is_that_of_the_utility():
    optimal = np.array([1.0, 1.0])
    errors = [
        Settling.of(optimal, np.array([1, 3]), kind, 0).error(np.array([1, 0.5]))
        for kind in ("plain", "share")
    ]
    assert errors == pytest.approx([3 / 8, 1 / 4])


def test_a_solution_at_alpha_zero_or_of_a_cover_has_no_worst_error():
    assert np.isnan(solve(Packing([[1, 1]], 1), 0, rounds=2).worst_error)
    assert np.isnan(solve(Covering([[1]], 1), 1, rounds=2).worst_error)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_repair_is_reported_in_any_unit_with_the_name_of_the_rules_class(unit):
    solution = solve(Packing([[1, 1]], unit), 1, Fixed)
    assert (solution.rule, solution.rounds) == ("Fixed", 400)
    assert solution.repair == pytest.approx(1 - 1 / 1.2)


def test_a_setting_describes_an_ideal_network_unless_it_is_told_otherwise():
    sizes = {"flows": 3, "links": 2, "width": 4, "hops": 2}
    for alpha in 0, 1, inf:
        assert NetworkFacts(**sizes, lightest=1, weighting="plain").at(alpha) == Setting(alpha, **sizes)


def test_a_link_drains_its_whole_backlog_unless_it_is_told_to_be_gentle():
    links = Links(1)
    links.load = np.ones(1)
    assert links.load_to_drain(10, most=0.5) == [1]
    links.backlog = np.array([3.0])
    assert links.load_to_drain(10, most=0.5) == pytest.approx([1.3])
    assert links.load_to_drain(10, most=0.5, gently=True) == pytest.approx([1.205])


def window_of(rates_at, rounds, expected_rounds=1e9, measure_seconds=5):
    """Watch a run whose rounds and bins last a second each, and whose spans are 25 rounds."""
    detector = RestDetector(OpenEnd(0.01, expected_rounds, measure_seconds), np.arange(rounds + 1.0))
    for number in range(rounds):
        detector.see(number, number, np.array(rates_at(number), float))
    return detector.window


def test_a_run_waits_three_times_the_rounds_that_were_expected():
    assert window_of(lambda number: [1.1**number], 100, expected_rounds=10) == (32, 38)


@pytest.mark.parametrize(("rounds", "window"), [(1, (0, 1)), (4, (1, 4))])
def test_a_run_that_is_shorter_than_its_measurement_is_measured_in_what_there_is(rounds, window):
    assert window_of(lambda number: [1], rounds) == window


@pytest.mark.parametrize(("change", "rests"), [(-0.9e-5, True), (-1.1e-5, False), (0.9e-5, False)])
def test_a_starved_flow_may_fall_as_fast_as_one_with_a_fiftieth_of_the_mean_but_not_rise(change, rests):
    """A thousandth of a fiftieth of the mean rate, which is 0.5, is 10⁻⁵ in a span."""
    start, _ = window_of(lambda number: [1, 1e-3 + change * number / 25], 200)
    assert (start < 100) == rests
