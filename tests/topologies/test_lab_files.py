"""The topologies of the P4 tutorials, containerlab, Rocketfuel and SimGrid."""

import json
from pathlib import Path

import pytest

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
