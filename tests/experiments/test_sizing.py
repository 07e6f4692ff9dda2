import numpy as np
import pytest

from fairwire.emulation import machine
from fairwire.emulation.messages import Counts
from fairwire.emulation.shaping import buffers
from fairwire.experiments.backends.emulator import strain
from fairwire.experiments.backends.simulator import simulate
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.results.metrics import judge
from fairwire.fairness import InputError
from fairwire.protocol.counters import Arrived
from fairwire.topologies import Scenario, load
from fairwire.topologies.model import Link


@pytest.fixture(autouse=True)
def an_ordinary_machine(monkeypatch):
    monkeypatch.setattr(machine, "datagram_seconds", lambda: 8e-6)
    monkeypatch.setattr(machine, "processor_share", lambda: 1)
    monkeypatch.setattr(machine, "send_buffer_limit", lambda: np.inf)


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


def test_a_busy_machine_without_root_gets_longer_rounds_and_lower_rates(monkeypatch):
    quiet = plan("abilene")
    monkeypatch.setattr(machine, "processor_share", lambda: 0.2)
    monkeypatch.setattr(machine, "send_buffer_limit", lambda: 10_000)
    busy = plan("abilene")
    assert busy.round_length >= 4 * quiet.round_length
    assert busy.study.scale > quiet.study.scale
    assert "20% of a processor" in " ".join(busy.notes)
    assert "net.core.wmem_max" in " ".join(busy.notes)


@pytest.mark.parametrize(
    ("settings", "scale", "burst", "queue"),
    [
        ({}, 1, 3028, 250_000),
        ({"capacity": "800Mbit"}, 1, 100_000, 20_000_000),
        ({"burst": "60ms", "queue": "100 packets"}, 1, 75_000, 151_400),
        ({"burst": "10 packets", "queue": "64KiB"}, 2, 7570, 32_768),
        ({"queue": "30 kB"}, 1, 3028, 30_000),
    ],
)
def test_buffers(settings, scale, burst, queue):
    link = Link.from_dict({"from": "a", "to": "b", "capacity": "10Mbit", **settings})
    assert Link.from_dict(link.to_dict()) == link
    assert buffers(link, link.capacity / scale / 8, scale) == (burst, queue)


@pytest.mark.parametrize(
    ("queue", "message"),
    [(100, "100 packets"), ("1.5 packets", "whole"), ("64kb", "bits"), ("0ms", "more than 0")],
)
def test_a_queue_needs_a_clear_unit(queue, message):
    with pytest.raises(InputError, match=message):
        Link.from_dict({"from": "a", "to": "b", "capacity": "10Mbit", "queue": queue})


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
        retransmits=None,
        delays=None,
        transfer_seconds=None,
        link_packets=table,
        link_drops=table,
        rounds=rounds,
        timeouts=0,
        peak_load=None,
        stray_drops=drops,
        stolen=0,
        waited=0,
        throttle=1,
        real_time=True,
    )
    causes = strain(plan("parking-lot").tasks[0].job, counts)
    assert len(causes) == bool(cause)
    assert all(cause in text and "--scale 2" in text for text in causes)


def test_the_scale_spares_the_narrowest_link():
    data = load("parking-lot,capacity=10Gbit").to_dict()
    roomy = plan(Scenario.from_dict(data)).study.scale
    data["links"][0]["capacity"] = f"{roomy * 5}kbit"
    assert plan(Scenario.from_dict(data)).study.scale < roomy


@pytest.mark.parametrize(("waited", "status"), [(0.05, "ok"), (0.6, "strained")])
def test_a_run_that_is_far_off_blames_the_processors_only_if_it_waited_for_them(waited, status):
    [task] = plan("parking-lot", rule="msz", duration="1s").tasks
    trace = simulate(task)
    trace.facts["waited"] = waited
    assert judge(task, trace).run["status"] == status


@pytest.mark.parametrize(("stolen", "blamed"), [(0, False), (0.015, False), (0.3, True)])
def test_the_hypervisor_is_blamed_only_for_an_error_that_it_can_explain(stolen, blamed):
    [task] = plan("parking-lot", rule="msz", duration="1s").tasks
    trace = simulate(task)
    trace.facts["stolen"] = stolen
    assert ("hypervisor" in judge(task, trace).run["note"]) == blamed
