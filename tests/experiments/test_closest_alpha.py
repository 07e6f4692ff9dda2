"""The α that fits a run's shares."""

from dataclasses import replace

import numpy as np
import pytest

from fairwire.experiments.backends.kinds import simulate
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.results import closest_alpha as fitting
from fairwire.experiments.results.closest_alpha import closest_alpha
from fairwire.topologies import Scenario, load

ALPHA_TOLERANCE = 0.1


def simulated(source, alpha):
    [task] = Plan(load(source), Study.from_dict({"backend": "simulate", "alpha": alpha, "rounds": 150})).tasks
    return simulate(task)


@pytest.mark.parametrize("alpha", [0.5, 0.7, 1, 2, 3, np.inf])
@pytest.mark.parametrize("source", ["parking-lot", "abilene,flows=15"])
def test_the_fitted_alpha_is_the_one_that_ran_whatever_the_run_says(source, alpha):
    trace = simulated(source, 1)
    trace.series["achieved_mbps"] = 0.8 * simulated(source, alpha).series["achieved_mbps"][-1:].repeat(
        len(trace.job.edges) - 1, axis=0
    )
    fit = closest_alpha(trace)
    assert fit.alpha == pytest.approx(alpha, rel=ALPHA_TOLERANCE)
    assert fit.error < 0.005


def test_shares_that_no_alpha_explains_have_a_large_error():
    trace = simulated("parking-lot,hops=2", 1)
    trace.series["achieved_mbps"][:] = [10, 5, 5]  # the long flow has more than even max-min would give it
    assert closest_alpha(trace) == pytest.approx((np.inf, 1 / 2 - 1 / 3))


def test_rounding_does_not_choose_among_alphas_that_fit_equally_well(monkeypatch):
    """From α = 0.82 on, the long flow gets its demand. The solver is made to err more at a larger α."""
    links = [{"from": a, "to": b, "capacity": "10Mbit"} for a, b in ("ab", "bc")]
    flows = [{"name": a + b, "from": a, "to": b} for a, b in ("ac", "ab", "bc")]
    flows[0]["demand"] = "3Mbit"
    scenario = Scenario.from_dict({"links": links, "flows": flows})
    [task] = Plan(scenario, Study.from_dict({"backend": "simulate", "rounds": 20})).tasks
    trace = simulate(task)
    trace.series["achieved_mbps"][:] = [3.3, 6.7, 6.7]

    def rounded(timeline, seen, alpha):
        return exact(timeline, seen, alpha) + np.array([1e-9 * min(alpha, 9), 0, 0])

    exact = fitting._optimal_rates
    monkeypatch.setattr(fitting, "_optimal_rates", rounded)
    assert closest_alpha(trace).alpha == 1


def test_no_alpha_is_named_where_all_give_the_same_shares():
    assert np.isnan(closest_alpha(simulated("dumbbell", 1)).alpha)


def two_hops(long_mbps, short_mbps, *others, **more):
    """The trace of a long flow and two short ones on links of 10 Mbit/s, with other flows and their rates."""
    links = [{"from": a, "to": b, "capacity": "10Mbit"} for a, b in ("ab", "bc")]
    flows = [{"name": a + b, "from": a, "to": b} for a, b in ("ac", "ab", "bc")]
    flows += [flow for flow, _ in others]
    scenario = Scenario.from_dict({"links": links, "flows": flows, **more})
    [task] = Plan(scenario, Study.from_dict({"backend": "simulate", "rounds": 40})).tasks
    trace = simulate(task)
    rates = [long_mbps, *np.broadcast_to(short_mbps, 2), *(mbps for _, mbps in others)]
    trace.series["achieved_mbps"][:] = trace.subflow_mbps[:] = rates
    return trace


@pytest.mark.parametrize("alpha", [0.21, 0.25, 0.35, 0.5, 4, 6, 8, 14, 32, 55])
def test_the_fit_finds_the_closed_form_of_two_hops(alpha):
    """The long flow has 1 / (1 + 2^(1/α)) of each link."""
    long_mbps = 10 / (1 + 2 ** (1 / alpha))
    assert closest_alpha(two_hops(long_mbps, 10 - long_mbps)).alpha == pytest.approx(alpha, rel=0.02)


@pytest.mark.parametrize(("alpha", "limit"), [(0.18, 0), (70, np.inf)])
def test_an_alpha_near_a_limit_is_reported_as_that_limit(alpha, limit):
    long_mbps = 10 / (1 + 2 ** (1 / alpha))
    assert closest_alpha(two_hops(long_mbps, 10 - long_mbps)).alpha == limit


def test_a_starved_long_flow_is_alpha_zero():
    assert closest_alpha(two_hops(0, 10)) == pytest.approx((0, 0), abs=1e-6)


def test_tcp_is_fitted_on_what_the_controlled_flows_left():
    """Links of 6 and 10 Mbit/s are left, where max-min gives 3, 3 and 7."""
    trace = two_hops(3, [3, 7], ({"name": "ours", "from": "a", "to": "b", "rule": "rcp"}, 4))
    trace.job = replace(trace.job, rule_name="tcp-reno")
    assert closest_alpha(trace) == pytest.approx((np.inf, 0), abs=1e-6)


@pytest.mark.parametrize(("phases", "is_fitted"), [(16, True), (17, False)])
def test_a_rule_is_fitted_only_up_to_fifty_flows_times_phases(phases, is_fitted):
    events = [{"at": f"{50 * k}ms", "price_loss": f"{k}%"} for k in range(1, phases)]
    assert np.isfinite(closest_alpha(two_hops(10 / 3, 20 / 3, events=events)).alpha) == is_fitted


def test_a_run_with_a_transfer_is_not_fitted():
    transfer = {"name": "file", "from": "a", "to": "b", "size": "1MB"}
    assert np.isnan(closest_alpha(two_hops(3, 6, (transfer, 1))).alpha)
