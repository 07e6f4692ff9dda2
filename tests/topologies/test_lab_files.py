"""The topologies of the P4 tutorials, containerlab, Rocketfuel and SimGrid."""

import json
from pathlib import Path

import pytest

from fairwire.fairness import InputError
from fairwire.topologies import load


def imported(name, text):
    notes = []
    Path(name).write_text(text)
    return load(name, note=notes.append), " ".join(notes)


def links_of(scenario, *keys):
    """Return these keys of each link, by its two ends in the order of their names."""
    links = {}
    for link in scenario.links:
        ends = " - ".join(sorted([link.source, link.target]))
        links[ends] = tuple(getattr(link, key) for key in keys)
    return links


def ends_of_flows(scenario):
    return {end for flow in scenario.flows for end in flow.ends}


@pytest.mark.parametrize(
    "topology",
    [
        {
            "hosts": {"h1": {"ip": "10.0.1.1/24"}, "h2": {}},
            "switches": {"s1": {}},
            "links": [["h1", "s1-p1", 4, 10], ["s1-p2", "h2", "500us", 20]],
        },
        {
            "topology": {
                "hosts": ["h1", "h2"],
                "switches": ["s1"],
                "default": {"bw": 10},
                "links": [["h1", "s1", {"delay": "4ms"}], ["s1", "h2", {"bw": 20, "delay": "0.5ms"}]],
            }
        },
    ],
)
def test_the_topologies_of_p4(topology):
    scenario, _ = imported("topology.json", json.dumps(topology))
    assert links_of(scenario, "capacity", "delay") == {"h1 - s1": (10e6, 0.004), "h2 - s1": (20e6, 0.0005)}
    assert ends_of_flows(scenario) == {"h1", "h2"}


LAB = """name: two-rooms
topology:
  defaults: {kind: linux}
  nodes:
    desk:
    laptop:
      exec:
        - tc qdisc add dev eth1 root netem delay 9ms
    frr: {image: frr}
    leaf: {kind: nokia_srlinux}
  links:
    - endpoints: ["desk:eth1", "frr:eth1"]
    - endpoints: ["leaf:e1-9", "host:uplink"]
    - type: veth
      endpoints: [{node: frr, interface: eth2}, {node: leaf, interface: e1-1}]
    - endpoints: [leaf:e1-2, laptop:eth1]
"""


def test_a_lab_of_containerlab():
    scenario, notes = imported("rooms.clab.yml", LAB)
    assert set(links_of(scenario)) == {"desk - frr", "frr - leaf", "laptop - leaf"}
    assert ends_of_flows(scenario) == {"desk", "laptop"}
    for said in "leave the lab, dropped: 1", "netem delay 9ms", "Links with no speed":
        assert said in notes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("desk:eth1", "dusk:eth1", "'dusk', which is not declared"), ("    desk:", "\tdesk:", "not valid YAML")],
)
def test_a_faulty_lab_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        imported("rooms.clab.yml", LAB.replace(old, new))


def test_a_map_of_rocketfuel():
    scenario, notes = imported(
        "64500.cch",
        "7 @Lyon,+France + bb\t(2) &1 -> <8> <9> {-40}  =a.example r0\n"
        "8 @Nice,+France  \t(1) -> <7>  =b.example! r0\n"
        "9 @?  \t(2) -> <7> <55>  =c.example r1\n"
        "-40 =192.0.2.1 r1\n",
    )
    assert links_of(scenario, "capacity") == {
        "Lyon, France 7 - Nice, France 8": (1e9,),
        "? 9 - Lyon, France 7": (1e9,),
    }
    assert "outside the map, dropped: 2" in notes


BOTH_WAYS = "Lyon,+France7 Nice,+France8 {0}\nNice,+France8 Lyon,+France7 {0}\n"


@pytest.mark.parametrize("first", ["weights", "latencies"])
def test_rocketfuels_weights_and_latencies_are_no_capacities(first):
    texts = {"weights": BOTH_WAYS.format(2.5), "latencies": BOTH_WAYS.format(6)}
    for kind, text in texts.items():
        Path(f"{kind}.intra").write_text(text)
    scenario, _ = imported(f"{first}.intra", texts[first])
    assert list(links_of(scenario, "capacity", "cost", "delay").values()) == [(1e9, 2.5, 0.006)]


def test_rocketfuels_numbers_are_not_guessed():
    with pytest.raises(InputError, match="weights or its latencies"):
        imported("provider.txt", BOTH_WAYS.format(3))
