import numpy as np
import pytest

from fairwire.emulation import machine
from fairwire.emulation.messages import Counts
from fairwire.experiments.backends.emulator import strain
from fairwire.experiments.backends.simulator import simulate
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.results.metrics import judge
from fairwire.fairness import InputError
from fairwire.protocol.counters import Arrived
from fairwire.topologies import Scenario, load


@pytest.fixture(autouse=True)
def an_ordinary_machine(monkeypatch):
    monkeypatch.setattr(machine, "datagram_seconds", lambda: 8e-6)


def plan(scenario, **settings):
    return Plan(load(scenario) if isinstance(scenario, str) else scenario, Study.from_dict(settings))


def test_only_what_the_machine_cannot_carry_is_scaled():
    assert plan("parking-lot").study.scale == plan("abilene").study.scale == 1
    fast = plan("parking-lot,capacity=10Gbit")
    assert 100 <= fast.study.scale <= 1000
    assert "--scale" in fast.notes[0]
    assert plan("parking-lot,capacity=10kbit").study.scale < 1
    assert plan("parking-lot,capacity=10Gbit", scale=50).study.scale == 50


def test_rounds_grow_with_the_network_and_its_delays():
    assert (
        plan("parking-lot").round_length
        < plan("unequal-rtt").round_length
        < plan("backbone,flows=400").round_length
    )


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [("parking-lot,hops=400", {}), ("parking-lot,hops=100", {}), ("tree", {"scale": 1e4})],
)
def test_what_cannot_be_emulated_points_to_the_simulator(scenario, settings):
    with pytest.raises(InputError, match="--backend simulate"):
        plan(scenario, **settings)


def test_a_queue_below_one_frame_is_refused():
    data = load("single-link").to_dict()
    data["links"][0]["queue"] = "0.1ms"
    with pytest.raises(InputError, match="less than one frame"):
        plan(Scenario.from_dict(data))


@pytest.mark.parametrize(
    ("rounds", "sent", "drops", "cause"),
    [
        (640, 1, 0, ""),
        (300, 1, 0, "missed 53%"),
        (640, 0.9, 0, "behind"),
        (640, 1, 99, "outside the shapers"),
    ],
)
def test_strain(rounds, sent, drops, cause):
    table = np.full((1, 4), 1e7)
    counts = Counts(
        owed=table,
        sent=table * sent,
        arrived=Arrived(table, table / 1e4, table, table),
        link_packets=table,
        link_drops=table,
        rounds=rounds,
        stray_drops=drops,
        stolen=0,
        idle=1,
    )
    causes = strain(plan("parking-lot").tasks[0].job, counts)
    assert len(causes) == bool(cause)
    assert all(cause in text and "--scale 2" in text for text in causes)


def test_the_scale_spares_the_narrowest_link():
    data = load("parking-lot,capacity=10Gbit").to_dict()
    roomy = plan(Scenario.from_dict(data)).study.scale
    data["links"][0]["capacity"] = f"{roomy * 5}kbit"
    assert plan(Scenario.from_dict(data)).study.scale < roomy


@pytest.mark.parametrize(("idle", "status"), [(0.5, "ok"), (0.01, "strained")])
def test_a_run_that_is_far_off_on_saturated_processors_is_strained(idle, status):
    [task] = plan("parking-lot", rule="msz", duration="1s").tasks
    trace = simulate(task)
    trace.facts["idle"] = idle
    assert judge(task, trace).run["status"] == status
