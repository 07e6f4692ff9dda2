"""Parts of the planning and the results whose mistakes no whole run would show."""

import os
from pathlib import Path

import numpy as np
import pytest

from fairwire.experiments import run
from fairwire.experiments.planning import bins, distortion
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.reporting.networks import separate_networks
from fairwire.experiments.results.files import hand_over
from fairwire.fairness import InputError
from fairwire.fairness.resting import OpenEnd, RestDetector
from fairwire.topologies import Scenario, load
from fairwire.topologies.kinds import make_timeline

pytestmark = pytest.mark.usefixtures("ordinary_machine")


def plan(source, **settings):
    return Plan(load(source), Study.from_dict(settings))


@pytest.mark.parametrize("columns", [20_000, 200_000])
def test_a_run_with_very_many_flows_stores_about_two_million_values(columns):
    even = bins.even_edges([(0, 100)], shortest=0.01, columns=columns)
    growing = bins.growing_edges(0, 1000, shortest=0.01, columns=columns)
    assert len(even) - 1 == 2_000_000 // columns
    assert 1e6 < len(growing) * columns < 4e6


def test_a_round_length_is_kept_for_a_repeat_only_if_all_runs_had_it_as_a_limit():
    assert plan("parking-lot").study.round_length == 0.0125
    assert plan("parking-lot", loads="declared").study.round_length is None


def test_advice_to_dilate_says_that_a_scale_must_go():
    [task] = plan("single-link", rule="tcp-reno", scale=2).tasks
    assert distortion.way_to_slow_down(task.job).endswith("--dilation 4 in place of the scale")
    [task] = plan("single-link", rule="tcp-reno").tasks
    assert distortion.way_to_slow_down(task.job).endswith("--dilation 2")


def test_rounds_have_a_limit():
    with pytest.raises(InputError, match="rounds"):
        Study.from_dict({"backend": "simulate", "rounds": 10**12 + 1})


def test_only_under_sudo_are_files_given_away(monkeypatch):
    given = []
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(os, "lchown", lambda *arguments: given.append(arguments))
    hand_over(Path("first"))
    monkeypatch.setenv("SUDO_UID", "1000")
    monkeypatch.setenv("SUDO_GID", "1001")
    hand_over(Path("second"))
    assert given == [(Path("second"), 1000, 1001)]


def note_of(starts, **settings):
    flows = [
        {"name": f"f{k}", "from": "a", "to": "b", "start": start, "weight": 1 + k}
        for k, start in enumerate(starts)
    ]
    scenario = Scenario.from_dict({"links": [{"from": "a", "to": "b", "capacity": "10Mbit"}], "flows": flows})
    return run(scenario, backend="simulate", report=False, **settings).runs.note[0]


def test_short_phases_are_named_beside_long_ones():
    assert note_of(["0s", "3s", "3.1s", "3.2s"], duration="6s").startswith("2 phases are too short")


def test_a_late_phase_that_is_too_short_for_its_rule_is_given_its_own_length():
    note = note_of(["0s", "50s"], duration="52s", rule="dual-gradient", param={"step": "0.002"})
    assert "in 80 rounds (2s)" in note


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_a_starved_flow_that_still_falls_does_not_keep_a_run_waiting(unit):
    def rests_at(falling_rate):
        detector = RestDetector(OpenEnd(0.01, expected_rounds=1e9, measure_seconds=5), np.arange(5000.0))
        for number in range(3000):
            detector.see(number, number, unit * np.array([1, falling_rate * 0.997**number]))
            if detector.window:
                return number

    assert rests_at(1e-5) == 50
    assert 1000 < rests_at(0.01) < 2500


def test_a_run_that_never_rests_is_measured_before_its_limit():
    detector = RestDetector(OpenEnd(0.01, expected_rounds=1e9, measure_seconds=5), np.arange(101.0))
    for number in range(100):
        detector.see(number, number, np.array([1.1**number]))
    assert detector.window == (93, 99)


def test_a_run_routes_no_traffic_but_its_flows():
    from fairwire.experiments.planning.configuring import run_config_for

    [task] = plan("parking-lot").tasks
    assert not run_config_for(task.job).controller.any_traffic


def test_a_note_on_too_few_rounds_says_whether_it_is_of_the_run_or_of_a_phase():
    assert "This run has about 40" in plan("parking-lot", rule="dfo", backend="simulate", rounds=40).notes[0]
    assert "The longest phase" in plan("changes", rule="dfo", backend="simulate").notes[0]


@pytest.mark.parametrize(("switches", "round_ms"), [(10, 12.5), (11, 25), (20, 25), (21, 50)])
def test_a_round_leaves_1_2_ms_for_polling_each_switch(switches, round_ms):
    study = plan(f"parking-lot,hops={switches - 1},capacity=1Mbit").study
    assert study.round_length * 1e3 == round_ms


@pytest.mark.parametrize(("queue_part", "use"), [(0, 0.75), (0.5, 27 / 28), (1, 1), (3, 1)])
def test_renos_use_of_a_link_by_its_queue_as_a_part_of_its_round_trip(queue_part, use):
    """The mean of a sawtooth from half of its peak, capped at the capacity."""
    link = {"from": "a", "to": "b", "capacity": "10Mbit", "queue": "100ms"}
    scenario = Scenario.from_dict({"links": [link], "flows": [{"name": "f", "path": ["a", "b"]}]})
    [task] = Plan(scenario, Study.from_dict({"rule": "tcp-reno"})).tasks
    round_trip = 0.1 / max(queue_part, 1e-9)
    assert distortion._tcp_rates(task.job, np.array([round_trip])) == pytest.approx(use * 1e7)


def test_a_scale_below_one_does_not_make_a_short_queue_a_long_one():
    def distorts(packets, scale):
        link = {"from": "a", "to": "b", "capacity": "1Mbit", "queue": f"{packets} packets"}
        scenario = Scenario.from_dict({"links": [link], "flows": [{"name": "f", "path": ["a", "b"]}]})
        [task] = Plan(scenario, Study.from_dict({"scale": scale})).tasks
        return bool(distortion.of_scale(task.job))

    assert [distorts(30, 0.5), distorts(34, 0.5), distorts(60, 2), distorts(66, 2)] == [True, False] * 2


def test_flows_are_grouped_by_the_network_that_they_start_in():
    links = [{"from": a, "to": b, "capacity": "1Mbit"} for a, b in ("xy", "ab", "bc", "pq")]
    named_ends = {"left 1": "ab", "far": "yx", "left 2": "cb"}
    flows = [{"name": name, "from": a, "to": b} for name, (a, b) in named_ends.items()]
    networks = separate_networks(make_timeline(Scenario.from_dict({"links": links, "flows": flows})))
    assert list(networks.items()) == [("far", ["far"]), ("left", ["left 1", "left 2"])]


@pytest.mark.parametrize(
    ("sudo_user", "own_id", "owners"), [("1000", 0, [1000]), ("1000", 5, []), ("", 0, [])]
)
def test_files_are_handed_over_only_under_sudo(sudo_user, own_id, owners, monkeypatch):
    given_to = []
    monkeypatch.setenv("SUDO_UID", sudo_user)
    monkeypatch.setattr("os.geteuid", lambda: own_id)
    monkeypatch.setattr("os.lchown", lambda path, user, group: given_to.append(user))
    hand_over("results")
    assert given_to == owners
