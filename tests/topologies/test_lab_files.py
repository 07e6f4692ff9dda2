"""The topologies of the P4 tutorials, containerlab, Rocketfuel and SimGrid."""

import json
from pathlib import Path

import pytest

from fairwire.fairness import InputError
from fairwire.topologies import load
from fairwire.topologies.routing import Graph, RouteRequest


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


def platform(routes, more=""):
    """Return a platform in which each letter of a route is a link: a has 1 MB/s, b has 2, and so on."""
    hosts = sorted(set("".join(routes)))
    lines = [f'<host id="{host}" speed="1Gf"/>' for host in hosts]
    for link in sorted(set("".join(routes.values()))):
        lines.append(f'<link id="{link}" bandwidth="{ord(link) - ord("a") + 1}MBps" latency="2ms"/>')
    for (source, target), links in routes.items():
        hops = "".join(f'<link_ctn id="{link}"/>' for link in links)
        lines.append(f'<route src="{source}" dst="{target}">{hops}</route>')
    head = '<?xml version="1.0"?><!DOCTYPE platform SYSTEM "simgrid.dtd"><platform version="4.1">'
    return f'{head}<zone id="z" routing="Full">{"".join(lines)}{more}</zone></platform>'


@pytest.mark.parametrize(
    "routes",
    [
        {"AC": "aec", "BD": "bed"},
        {"AB": "ab", "CD": "cd", "AC": "aec", "DB": "deb", "AA": "f"},
        {"AB": "a", "AC": "abcd", "DC": "ecd", "DB": "eb", "CE": "df"},
    ],
)
def test_the_network_of_a_simgrid_platform_has_its_routes(routes):
    scenario, _ = imported("platform.xml", platform(routes))
    graph = Graph(scenario.links)
    for (source, target), links in routes.items():
        if source != target:
            [route] = graph.routes([RouteRequest(source, target)])
            megabytes = [graph.capacity[link] / 8e6 for link in route]
            assert megabytes == [ord(link) - ord("a") + 1 for link in links]
    assert ends_of_flows(scenario) == set("".join(routes))


def test_a_simgrid_cluster_hangs_on_its_router():
    more = """
        <cluster id="c" prefix="n" suffix=".lab" radical="1-2,5" bw="1Gibps" lat="5E-5" bb_bw="1GBps"/>
        <link id="out" bandwidth="1.25E6" sharing_policy="FATPIPE" bandwidth_file="night.txt"/>
        <zoneRoute src="c" dst="z" gw_src="nc_router.lab" gw_dst="A"><link_ctn id="out"/></zoneRoute>
    """
    scenario, notes = imported("platform.xml", platform({"AB": "a"}, more))
    links = links_of(scenario, "capacity", "delay")
    assert links["n5.lab - nc_router.lab"] == (2**30, 5e-5)
    assert links["A - nc_router.lab"] == (10e6, 0)
    assert len(links) == 5
    for said in "backbone of the cluster 'c' is not used", "FATPIPE", "bandwidth_file, not used: 1":
        assert said in notes


@pytest.mark.parametrize(
    ("routes", "more", "cause"),
    [
        ({"AB": "a", "CD": "a"}, "", "joins more than two nodes"),
        ({"AB": "a"}, '<cluster id="c" topology="TORUS"/>', "only FLAT"),
        ({"AB": "a"}, '<peer id="p"/>', "<peer> cannot be read"),
        ({"AB": "a"}, '<route src="A" dst="B"><link_ctn id="q"/></route>', "link 'q', which is not declared"),
    ],
)
def test_a_platform_that_is_no_network_of_ours_is_refused(routes, more, cause):
    with pytest.raises(InputError, match=cause):
        imported("platform.xml", platform(routes, more))
