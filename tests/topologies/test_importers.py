import json
from pathlib import Path

import networkx as nx
import pytest
import topohub

from fairwire.fairness import InputError, optimum
from fairwire.topologies import load, text
from fairwire.topologies.importers.labels import speed_in
from fairwire.topologies.kinds import make_timeline

ZOO = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/><key id="x" for="node" attr.name="Longitude"/>
<key id="y" for="node" attr.name="Latitude"/>
<key id="s" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="edge" attr.name="LinkLabel"/>
<graph edgedefault="undirected">
<node id="0"><data key="n">Quito</data><data key="x">0</data><data key="y">0</data></node>
<node id="1"><data key="n">None</data><data key="x">9</data><data key="y">0</data></node>
<node id="2"><data key="n">None</data></node><node id="3"><data key="n">Leaf</data></node><node id="4"/>
<edge source="0" target="1"><data key="s">1000000000.0</data></edge>
<edge source="1" target="0"><data key="s">2000000000.0</data></edge>
<edge source="1" target="2"><data key="l">OC-3c</data></edge>
<edge source="2" target="2"/><edge source="2" target="3"/>
</graph></graphml>"""
GML = """graph [ node [ id 0 label "A" ] node [ id 1 label "B" ]
edge [ source 0 target 1 LinkLabel "1Gb/s" ] edge [ source 0 target 1 LinkLabel "20Mb/s" ] ]"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 1 2 )
  B ( 3 4 )
)
# a comment
LINKS (
  L ( A B ) 0.00 0.00 0.00 9.00 ( 155.00 9.00 622.00 20.00 )
)
DEMANDS (
  D ( B A ) 1 195.00 UNLIMITED
  E ( A B ) 1 0.00 UNLIMITED
)"""
SNDLIB_XML = """<network xmlns="urn:example"><meta><unit>GBITPERSEC</unit></meta><networkStructure>
<nodes><node id="A"/><node id="B"/></nodes><links><link id="L"><source>A</source><target>B</target>
<preInstalledModule><capacity>0.622</capacity></preInstalledModule></link></links></networkStructure>
<demands><demand id="D"><source>B</source><target>A</target>
<demandValue>0.195</demandValue></demand></demands></network>"""
REPETITA = "NODES 2\nlabel x y\nA 0 0\nB 1 1\n\n"
REPETITA += "EDGES 2\nlabel src dest weight bw delay\ne 0 1 7 9000 1500\nf 1 0 7 3000 1500\n"
LINKS = "from,to,capacity,delay\nNO,NA,2.5Mbit,1.5ms\nNA,007,10Mbit,\n007,Köln,1Gbit,2ms\n"
FLOWS = "name,from,to,weight,demand\nNA,NO,007,1.5,\n=1,007,Köln,,2.5Mbit\n"


def imported(name, content, **options):
    notes = []
    Path(name).write_text(content)
    return load(name, note=notes.append, **options), " ".join(notes)


def capacities(scenario):
    return {(link.source, link.target): link.capacity / 1e6 for link in scenario.links}


def test_an_untidy_zoo_file():
    scenario, notes = imported("z.graphml", ZOO, capacity="5Mbit", geographic_delay=True)
    assert capacities(scenario) == {
        ("Quito", "None"): 3000,
        ("None", "None 2"): 155.52,
        ("None 2", "Leaf"): 5,
    }
    assert scenario.links[0].delay == pytest.approx(0.005, rel=0.01)
    for said in (
        "Self-loops dropped: 1",
        "Isolated nodes dropped: 1",
        "Parallel",
        "Repeated labels",
        "no speed",
    ):
        assert notes.count(said) == 1


def test_gml_with_undeclared_parallel_edges():
    assert capacities(imported("z.gml", GML)[0]) == {("A", "B"): 1020}


def test_graphml_from_networkx():
    nx.write_graphml(nx.DiGraph([(1, 2, {"capacity": 8}), (2, 1, {"capacity": 3})]), "g.graphml")
    [link] = load("g.graphml").links
    assert (link.capacity, link.reverse_capacity) == (8e6, 3e6)


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("OC-192c", 9953.28),
        ("STM-4", 622.08),
        ("2x10GE", 20000),
        ("34-155 Mbps", 34),
        ("DS-3", 44.736),
        ("Lit", 0),
    ],
)
def test_speeds_in_labels(label, mbps):
    assert (speed_in(label) or 0) == pytest.approx(mbps * 1e6)


@pytest.mark.parametrize(
    ("name", "content"), [("s.txt", SNDLIB), ("s.xml", SNDLIB_XML)], ids=["native", "xml"]
)
def test_sndlib(name, content):
    scenario, _ = imported(name, content)
    assert capacities(scenario) == {("A", "B"): 622}
    assert [(flow.ends, flow.demand) for flow in scenario.flows] == [(("B", "A"), 195e6)]


def test_repetita_finds_its_other_half():
    Path("r.0000.demands").write_text("DEMANDS 1\nlabel src dest bw\nd 1 0 500\n")
    scenario, _ = imported("r.graph", REPETITA)
    [link], [flow] = scenario.links, scenario.flows
    assert (link.capacity, link.reverse_capacity, link.delay, link.cost, flow.demand) == (
        9e6,
        3e6,
        0.0015,
        7,
        5e5,
    )
    assert load("r.0000.demands") == scenario == load("r.graph", flows="r.0000.demands")


def test_miniedit_commands_are_not_run():
    hosts = [{"opts": {"hostname": name, "startCommand": "touch ran"}} for name in ("h1", "h2")]
    links = [
        {"src": "h1", "dest": "s1", "opts": {"bw": 5, "delay": "5"}},
        {"src": "h2", "dest": "s1", "opts": {"bw": 7}},
    ]
    saved = {"hosts": hosts, "switches": [{"opts": {"hostname": "s1"}}], "links": links}
    scenario, notes = imported("t.mn", json.dumps(saved))
    assert capacities(scenario) == {("h1", "s1"): 5, ("h2", "s1"): 7}
    assert [flow.name for flow in scenario.flows] == ["h1>h2", "h2>h1"]
    assert "commands ignored: 2" in notes
    assert not Path("ran").exists()


def test_mininet_topologies():
    assert len(load(topo="tree,depth=2").links) == 6
    Path("mine.py").write_text(
        "from mininet.topo import Topo\n"
        "class Pair(Topo):\n"
        "    def build(self, bw=3):\n"
        "        self.addLink(self.addHost('h1'), self.addHost('h2'), bw=bw, delay='4ms', loss=1)\n"
        "topos = {'pair': Pair}\n"
    )
    [link] = load(custom="mine.py", topo="pair,bw=6").links
    assert (link.capacity, link.delay, link.loss) == (6e6, 0.004, 0.01)
    assert load(custom="mine.py").links[0].capacity == 3e6
    with pytest.raises(InputError, match="limit"):
        load(topo="tree,depth=30")


@pytest.mark.parametrize(
    "save",
    [
        lambda table: table.encode("utf-8-sig"),
        lambda table: table.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda table: table.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda table: table.replace("from,to", "FROM, To ").replace(",", " , ").encode(),
        lambda table: ("My network, 2026\n\n" + table.replace("\n", "\n,,,\n\n")).encode(),
        lambda table: ("sep=;\n" + table.replace(",", ";").replace("\n", ";;\r")).encode(),
    ],
)
def test_tables_as_people_save_them(save):
    def both(write):
        Path("links.csv").write_bytes(write(LINKS))
        Path("flows.csv").write_bytes(write(FLOWS))
        return load("links.csv", flows="flows.csv")

    clean = both(str.encode)
    assert capacities(clean) == {("NO", "NA"): 2.5, ("NA", "007"): 10, ("007", "Köln"): 1000}
    assert [(flow.name, flow.weight) for flow in clean.flows] == [("NA", 1.5), ("=1", 1)]
    assert both(save) == clean


def test_a_unit_in_the_heading():
    assert capacities(imported("l.csv", "Source,Target,Capacity (Mbit/s)\na,b,4\n")[0]) == {("a", "b"): 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,capacity\na,b,10\n", 'line 2: capacity: .*"10Mbit"'),
        ("from,to,capacity\na,b,2,5Mbit\n", "decimal comma"),
        ("from;to;capacity\na;b;2,5Mbit\nb;c;1.000Mbit\n", "ambiguous"),
        ("from,to,capacty\na,b,1G\n", "did you mean 'capacity'"),
        ("a,b,10Mbit\n", "no header row"),
        ("a b 10\nb c\n", "line 2 has 2 values"),
        ("graph { a -- }", "not valid DOT"),
        ('{"name": 1}', "neither NetworkX"),
        ("", "empty"),
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>', "entities"),
        ("<graphml>" + "<a>" * 500, "nested"),
        ("graph [ " + "a [ " * 5000, "nested"),
        ("{" + '"a":{' * 50000, "nested"),
        ('{"hosts": []}', "lacks its 'switches'"),
        (ZOO[:400], "not valid XML"),
        (ZOO.replace('target="3"', 'target="9"'), "'9', which is not declared"),
        (SNDLIB[:-2], "cut short"),
        (REPETITA[:-20], "cut short"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(content, message):
    with pytest.raises(InputError, match=f"bad: .*{message}"):
        imported("bad", content)


def test_the_limit_on_size(monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        imported("z.graphml", ZOO)


def test_traffic_models_stay_within_connected_parts():
    Path("l.csv").write_text("from,to,capacity\na,b,1M\nb,c,3M\nx,y,1M\n")
    assert len(load("l.csv", flows="all-pairs").flows) == 8
    assert len({flow.name for flow in load("l.csv", flows=20).flows}) == 20
    assert load("l.csv", flows=4, seed=2) == load("l.csv", flows=4, seed=2) != load("l.csv", flows=4, seed=3)
    demands = {flow.name: flow.demand for flow in load("l.csv", flows="gravity").flows}
    assert demands["b>c"] == pytest.approx(3 * demands["b>a"], rel=0.01)


@pytest.mark.parametrize("group", ["sndlib", "topozoo"])
def test_every_topohub_network_imports_and_solves(group):
    paths = sorted((Path(topohub.__file__).parent / "data" / group).glob("*.json"))
    assert len(paths) > 20
    for path in paths:
        timeline = make_timeline(load(f"topohub:{group}/{path.stem}"))
        assert optimum(timeline.problem(timeline.phases[0]), 1).rates.min() > 0, path.stem
