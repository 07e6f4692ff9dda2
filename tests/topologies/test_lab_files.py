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
