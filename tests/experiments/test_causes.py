"""What a note says of a run on packets, from traces that are altered to have one fault each."""

from dataclasses import replace

import numpy as np
import pytest

from fairwire.experiments.backends.kinds import simulate
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.results import diagnosis
from fairwire.experiments.results.metrics import judge
from fairwire.fairness import optimum
from fairwire.topologies import Scenario

pytestmark = pytest.mark.usefixtures("ordinary_machine")
PACKETS_PER_MBIT = 1e6 / 12_112


def link(ends, capacity="10Mbit", **more):
    return {"from": ends[0], "to": ends[1], "capacity": capacity, **more}


def flow(ends, **more):
    return {"name": ends, "from": ends[0], "to": ends[1], **more}


def settled(links, flows, events=(), **settings):
    """A task on packets, and a trace in which `adaptive` has long reached its optimum."""
    data = {"links": links, "flows": flows, "events": list(events)}
    settings = {"duration": "4s", "scale": 1, "round_length": "12.5ms", **settings}
    [task] = Plan(Scenario.from_dict(data), Study.from_dict(settings)).tasks
    trace = simulate(task)
    trace.facts = {"waited": 0, "stolen": 0}
    trace.arrived = trace.arrived * PACKETS_PER_MBIT
    trace.expected = trace.expected * PACKETS_PER_MBIT
    return task, trace


def deliver(trace, part, chosen=1.0):
    trace.series["achieved_mbps"] = trace.series["achieved_mbps"] * part
    trace.subflow_mbps = trace.subflow_mbps * part
    trace.series["chosen_mbps"] = trace.series["chosen_mbps"] * chosen


def add_tcp(trace, retransmits):
    shape = trace.series["achieved_mbps"].shape
    trace.series["rtt_ms"] = np.full(shape, 30.0)
    trace.series["rtt_ms"][-1] = np.nan
    trace.series["retransmits"] = np.zeros(shape)
    trace.series["retransmits"][-1] = retransmits


def note(task, trace):
    return judge(task, trace).run["note"]


@pytest.mark.parametrize(
    ("part", "load", "retransmits", "expected"),
    [
        (0.96, 1, 0, ""),
        (0.94, 1.02, 0, "flow 'ab' got 94% of the rate that it chose"),
        (0.94, 1.03, 0, "flow 'ab' got 94% of the rate that it chose: its path was overloaded"),
        (
            0.5,
            1,
            3,
            "flow 'ab' got 50% of the rate that it chose: its TCP connection lost packets, and narrowed",
        ),
    ],
)
def test_a_flow_that_did_not_get_what_it_chose(part, load, retransmits, expected):
    task, trace = settled([link("ab")], [flow("ab", transport="tcp")])
    deliver(trace, part)
    add_tcp(trace, retransmits)
    trace.series["load"] *= load
    assert note(task, trace).removesuffix(" its window") == expected


@pytest.mark.parametrize(
    ("transport", "part", "held_back"), [("tcp", 0.88, 1), ("tcp", 0.92, 0), ("udp", 0.88, 0)]
)
def test_a_rule_that_chose_badly_is_blamed_unless_tcp_held_the_flow_back(transport, part, held_back):
    task, trace = settled([link("ab")], [flow("ab", transport=transport)])
    deliver(trace, 0.8 * part, chosen=0.8)
    assert ("of the rate that it chose" in note(task, trace)) == held_back


@pytest.mark.parametrize(("share", "is_named"), [(0.02, False), (0.03, True)])
def test_acknowledgements_are_named_if_they_take_much_of_a_link(share, is_named):
    task, trace = settled([link("ab")], [flow("ab", transport="tcp"), flow("ba")])
    deliver(trace, np.array([1, 0.9]))
    trace.series["load"][:, 1] = 0.9 + share
    assert ("amount to 3% of the link from 'b' to 'a'" in note(task, trace)) == is_named


@pytest.mark.parametrize(("packets", "is_named"), [(41, False), (39, True)])
def test_a_flow_that_was_counted_from_few_packets(packets, is_named):
    task, trace = settled([link("ab")], [flow("ab")])
    deliver(trace, 0.9)
    trace.arrived[:] = trace.expected[:] = packets / 2
    assert ("counted from only 39 packets" in note(task, trace)) == is_named


@pytest.mark.parametrize(("demand", "is_named"), [("21kbit", False), ("18kbit", True)])
def test_an_optimum_of_fewer_than_forty_small_frames_is_too_small_to_measure(demand, is_named):
    task, trace = settled([link("ab")], [flow("ab", demand=demand)], scale=2)
    deliver(trace, 0.9)
    assert ("is too small to measure" in note(task, trace)) == is_named


@pytest.mark.parametrize(
    ("capacity", "settings", "longest_passing_ms"),
    [
        ("1Mbit", {}, 48.4),
        ("1Mbit", {"scale": 2}, 96.9),
        ("10Mbit", {"round_length": "150ms", "duration": "40s"}, 50),
    ],
)
def test_a_queue_of_four_frames_or_a_third_of_a_round_is_only_passing(capacity, settings, longest_passing_ms):
    task, trace = settled([link("ab", capacity)], [flow("ab")], **settings)
    for factor in 0.95, 1.05:
        trace.series["queue_ms"][:] = factor * longest_passing_ms
        assert ("a standing queue" in note(task, trace)) == (factor > 1)


@pytest.mark.parametrize(
    ("facts", "error", "amplitude", "expected"),
    [
        ({"waited": 0.31}, 0.06, 0, "waited for a processor 31%"),
        ({"waited": 0.29}, 0.06, 0, None),
        ({"waited": 0.9}, 0.04, 0, None),
        ({"stolen": 0.021}, 0.1, 0, "2% of the time, which idled links:"),
        ({"stolen": 0.019}, 0.1, 0, None),
        ({"stolen": 0.011}, 0, 0.11, "idled links and made rates swing by 11%"),
        ({"stolen": 0.009}, 0, 0.11, None),
        ({"stolen": 0.5}, 0.04, 0.09, None),
    ],
)
def test_the_machine_is_blamed_only_for_what_it_can_explain(facts, error, amplitude, expected):
    task, trace = settled([link("ab")], [flow("ab")], duration="1s")
    trace.facts = facts
    causes = diagnosis.starvation(task, trace, error, amplitude)
    assert [expected in cause for cause in causes] == [True] * bool(expected)


@pytest.mark.parametrize(("part", "is_blamed"), [(0.96, False), (0.94, True)])
def test_in_lock_step_the_machine_is_blamed_only_for_what_did_not_arrive(part, is_blamed):
    task, trace = settled([link("ab")], [flow("ab")], loads="declared")
    deliver(trace, part)
    trace.facts = {"stolen": 0.2}
    assert bool(diagnosis.starvation(task, trace, error=0.5, amplitude=0.5)) == is_blamed


def test_the_note_names_the_phase_that_swings_most(monkeypatch):
    events = [{"at": at, "link": ["a", "b"], "capacity": "9Mbit"} for at in ("1s", "2s")]
    task, trace = settled([link("ab")], [flow("ab")], events)
    monkeypatch.setattr(diagnosis, "swing", lambda task, trace, number: [0.12, 0.3, 0.01][number])
    assert note(task, trace).startswith("in phase 1, the rates are swinging by 30%")


@pytest.mark.parametrize(("losses", "warns"), [(19, True), (20, False)])
def test_the_figures_of_tcp_and_a_rate_that_rests_on_few_losses(losses, warns):
    task, trace = settled([link("ab", loss="10%"), link("cd")], [flow("ab"), flow("cd", rule="rcp")])
    add_tcp(trace, losses)
    record = judge(task, trace)
    assert record.tables["flows"]["rtt_ms"] == [30, 30]
    assert record.tables["flows"]["retransmits"] == [losses, losses]
    assert ("rests on only 19 losses" in record.run["note"]) == warns


@pytest.mark.parametrize(("alpha", "routes"), [(0.25, "ac ab bc"), (4, "ac ab bc"), (np.nan, "ab bc")])
def test_the_closest_alpha_of_tcp(alpha, routes):
    links = [link("ab"), link("bc")]
    flows = [flow(ends) for ends in routes.split()]
    task, trace = settled(links, flows, duration="1s")
    trace.job = replace(task.job, rule_name="tcp-reno")
    problem = task.job.timeline.problem(task.job.timeline.phases[0])
    trace.series["achieved_mbps"][:] = optimum(problem, 1 if np.isnan(alpha) else alpha).rates
    assert judge(task, trace).run["closest_alpha"] == pytest.approx(alpha, nan_ok=True)


@pytest.mark.parametrize(("part", "status"), [(1.05, "ok"), (1.09, "distorted")])
def test_a_link_may_deliver_two_percent_more_and_what_was_on_its_way(part, status):
    """In 2 s, 50 ms of delay and two periods of 12.5 ms allow for 3.75% more."""
    task, trace = settled([link("ab", delay="50ms")], [flow("ab")])
    trace.series["queue_ms"][:] = 0
    trace.subflow_mbps[:] = 10 * part
    assert judge(task, trace).run["status"] == status


@pytest.mark.parametrize(("queue_ms", "status"), [(900, "distorted"), (1100, "ok")])
def test_a_phase_that_is_short_beside_its_queues_is_not_held_to_its_capacity(queue_ms, status):
    task, trace = settled([link("ab")], [flow("ab")])
    trace.series["queue_ms"][:] = queue_ms
    trace.subflow_mbps[:] = 30
    assert judge(task, trace).run["status"] == status


@pytest.mark.parametrize(
    ("lost", "status"), [(1749, "ok"), (1751, "distorted"), (161, "ok"), (159, "distorted")]
)
def test_the_allowance_for_losses(lost, status):
    """A quarter of 1,000, half a percent of 84,000, and four deviations of 400 come to 750."""
    task, trace = settled([link("ab")], [flow("ab")], duration="1s")
    trace.losses = replace(trace.losses, sent=84_000, dropped=600, random=400, unknown=90, lost=lost)
    assert judge(task, trace).run["status"] == status


def test_a_stall_leaves_the_price_of_a_free_link_as_it_was():
    task, trace = settled([link("ab"), link("bc", "100Mbit")], [flow("ac")])
    prices = judge(task, trace).tables["links"]["price"]
    trace.course.recovering[-3:] = True
    assert prices[1] == -np.inf
    assert judge(task, trace).tables["links"]["price"] == pytest.approx(prices, rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "advice"), [("dfo", "a higher steepness will"), ("rcp", "other parameters may")]
)
def test_only_a_rule_that_has_a_steepness_is_advised_a_higher_one(rule, advice):
    param = {"constants": "stateless", "steepness": 30} if rule == "dfo" else {}
    task, trace = settled([link("ab")], [flow("ab")], rule=rule, param=param, loads="declared")
    deliver(trace, 0.8, chosen=0.8)
    assert advice in note(task, trace)
