"""Inputs that the releases 57a12f4 and 557a11c read. Each must still open, and mean the same."""

from pathlib import Path

import pytest

from fairwire.topologies import load

TWO_NODES = (
    b'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 capacity 12 ] ]'
)
SCENARIO = b"""version = 1
links = [{ from = "a", to = "b", capacity = "12Mbit", delay = "1ms", queue = "20ms" }]
flows = [{ name = "f", from = "a", to = "b", weight = 2, demand = "5Mbit" }]
"""
GRAPHML = b"""<graphml><key id="s" for="edge" attr.name="LinkSpeedRaw"/><graph edgedefault="undirected">
<node id="a"/><node id="b"/><edge source="a" target="b"><data key="s">12000000</data></edge>
</graph></graphml>"""
SNDLIB = b"""?SNDlib native format; type: network; version: 1.0
NODES (\n a ( 1 2 )\n b ( 3 4 )\n)\nLINKS (\n L ( a b ) 12.00 0.00 0.00 0.00 ( )\n)\n"""
REPETITA = b"""NODES 2\nlabel x y\na 0 0\nb 1 1\n
EDGES 2\nlabel src dest weight bw delay\ne 0 1 1 12000 10\nf 1 0 1 12000 10\n"""

# Each is one link of 12 Mbit/s.
NETWORKS_OF_57A12F4 = {
    "scenario.toml": SCENARIO,
    "net.gml": TWO_NODES,
    "net.graphml": GRAPHML,
    "sndlib.txt": SNDLIB,
    "net.graph": REPETITA,
    "commas.csv": b"from,to,capacity\r\na,b,12Mbit\r\n",
    "semicolons.csv": "Links\nFrom;To;Capacity (Mbit/s)\nÅ;Köln;12,0\n".encode("cp1252"),
    "unicode.txt": "from\tto\tcapacity\na\tb\t12Mbit\n".encode("utf-16"),
}
NETWORKS_OF_557A11C = {
    "net.dot": b'digraph t { a -> b [capacity="12Mbps"]; b -> a [capacity="12Mbps"]; }',
    "net.json": b'{"nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1, "capacity": 12}]}',
    "edges.txt": b"0 1 12\n",
    "table.md": b"| from | to | capacity |\n|---|---|---|\n| a | b | 12Mbit |\n",
    "hpcc.txt": b"2 1 1\n0\n0 1 12Mbps 0.001ms 0\n",
}
NETWORKS = NETWORKS_OF_57A12F4 | NETWORKS_OF_557A11C

# Each is one flow from a to b, with the name, the weight and the demand that follow it.
FLOWS_OF_57A12F4 = [
    ("name;from;to;weight\nø;a;b;1,5\n".encode("cp1252"), ("ø", 1.5, None)),
    (b"name,from,to,demand,rate\nf,a,b,3Mbit,7\n", ("f", 1, 3e6)),
]
FLOWS_OF_557A11C = [
    (b",a,b\na,0,3\nb,0,0\n", ("a>b", 1, 3e6)),
    (b"0 3000000 0 0\n", ("a>b", 1, 3e6)),
]


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_of_an_earlier_release_opens(name):
    Path(name).write_bytes(NETWORKS[name])
    assert [link.capacity for link in load(name).links] == [12e6]


@pytest.mark.parametrize(("content", "expected"), FLOWS_OF_57A12F4 + FLOWS_OF_557A11C)
def test_the_flows_of_an_earlier_release_open(content, expected):
    Path("net.gml").write_bytes(TWO_NODES)
    Path("flows.csv").write_bytes(content)
    [flow] = load("net.gml", flows="flows.csv").flows
    assert (flow.name, flow.weight, flow.demand) == expected
