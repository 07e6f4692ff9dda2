import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairwire.fairness import InputError
from fairwire.topologies import Scenario, bundled, load, to_toml, units
from fairwire.topologies.kinds import make_timeline
from fairwire.topologies.timeline import Timeline

SQUARE = """
links = [
  { from = "a", to = "c", capacity = "10Mbit" },
  { from = "c", to = "d", capacity = "10Mbit" },
  { from = "a", to = "b", capacity = "10Mbit", reverse_capacity = "2Mbit" },
  { from = "b", to = "d", capacity = "10Mbit" },
  { from = "x", to = "Köln", capacity = "1Mbit" },
]
flows = [{ name = "f", from = "a", to = "d" }, { name = "g", path = ["d", "c", "a"] }]
"""


def timeline(more=""):
    return make_timeline(Scenario.from_dict(tomllib.loads(SQUARE + more)))


def nodes(line, phase, flow):
    return "".join(line.graph.ends[link][1] for link in line.phases[phase].routes[flow])


@pytest.mark.parametrize("name", bundled.names())
def test_bundled_scenarios_load_and_survive_writing(name):
    scenario = load(name)
    assert scenario.description
    assert Scenario.from_dict(tomllib.loads(to_toml(scenario, ["a\nnote"]))) == scenario


@given(st.text(st.characters(exclude_categories=["C", "Z"]), min_size=1, max_size=30))
def test_any_name_survives_writing(name):
    link, flow = (
        {"from": name, "to": "the other", "capacity": "1G"},
        {"name": name, "path": [name, "the other"]},
    )
    scenario = Scenario.from_dict(
        {"name": name, "links": [link], "flows": [flow], "positions": {name: [1, 2]}}
    )
    assert Scenario.from_dict(tomllib.loads(to_toml(scenario))) == scenario


@pytest.mark.parametrize(
    "text", ["10Mbit", "10 Mbps", "10 Mbit/s", "0.01G", "10mbit", "10Mb/s", "1e4 kbit", "10,0M"]
)
def test_spellings_of_a_rate(text):
    assert units.parse_rate(text) == 1e7


@pytest.mark.parametrize("text", ["inf", "∞", "max-min", " Infinity "])
def test_spellings_of_max_min(text):
    assert units.parse_alpha(text) == float("inf")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1Mbit"', "10", r'links entry 5 \(x to Köln\): capacity: .*"10Mbit"'),
        ('"1Mbit"', '"-1Mbit"', "negative"),
        ('"1Mbit"', '"0Mbit"', "more than 0"),
        ('"1Mbit"', "nan", "not a finite number"),
        ('"1Mbit"', '"1 furlong"', "unknown unit 'furlong'"),
        ('"1Mbit"', '"1MB/s"', "bytes or bits"),
        ('"1Mbit"', '"1,000Mbit"', "ambiguous"),
        ('"1Mbit"', "1Mbit", "not valid TOML"),
        ("reverse_capacity", "revers_capacity", "did you mean 'reverse_capacity'"),
        ('name = "g"', 'name = "f"', "flow 'f': the name is repeated"),
        ('name = "g"', 'name = "g", weight = nan', r"flows entry 2 \(g\): weight"),
        ('name = "g"', 'name = "g", start = "2s", stop = "1s"', "after `start`"),
        ('to = "d" }', 'to = "e" }', "flow 'f': unknown node 'e'"),
        ('to = "d" }', 'to = "x" }', "flow 'f': there is no path"),
        ('"d", "c", "a"', '"d", "a"', "no link from 'd' to 'a'"),
        ('from = "x", to = "Köln"', 'from = "d", to = "b"', "repeated"),
        ("links", "version = 2\nlinks", "upgrade fairwire"),
        ("links", 'events = [{ at = "1s", capacity = "1Mbit" }]\nlinks', "`link` goes with"),
        ("links", 'events = [{ at = "1s", agent = "b", action = "kill" }]\nlinks', "no agent"),
        ("links", 'background = [{ from = "a", to = "b", rate = "10Mbit" }]\nlinks', "fills the link"),
        ("links", "deep = " + "[" * 5000 + "\nlinks", "nested"),
        ("links", "a." * 5000 + "a = 1\nlinks", "nested"),
    ],
)
def test_bad_scenarios_name_the_entry_and_the_cause(old, new, message):
    Path("s.toml").write_text(SQUARE.replace(old, new))
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        load("s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_as_people_save_it(encoding):
    Path("s.toml").write_text(SQUARE)
    clean = load("s.toml")
    untidy = SQUARE.replace("\n", "\r\n").replace("capacity", "Capacity").replace('"d"', '" d "')
    Path("s.toml").write_bytes(untidy.encode(encoding))
    assert load("s.toml") == clean


def test_ties_go_to_the_first_name_and_failures_reroute():
    line = timeline("""events = [
      { at = "1s", link = ["b", "d"], state = "down" }, { at = "2s", link = ["a", "c"], state = "down" },
      { at = "3s", link = ["d", "b"], state = "up" }]""")
    assert [nodes(line, phase, 0) for phase in range(4)] == ["bd", "cd", "", "bd"]
    assert [nodes(line, phase, 1) for phase in range(4)] == ["ca", "ca", "", "ba"]
    assert not line.phases[2].active.any()


def test_a_capacity_event_keeps_a_reverse_that_was_set_apart():
    line = timeline("""events = [
      { at = "1s", link = ["a", "b"], capacity = "5Mbit" },
      { at = "1000ms", link = ["a", "c"], capacity = "5Mbit" }]""")
    assert len(line.phases) == 2
    assert (line.phases[1].capacity[[0, 1, 4, 5]] / 1e6).tolist() == [5, 5, 5, 2]


def test_arrivals_follow_their_seed():
    def flows(seed):
        nodes = '["a", "b", "c"]'
        return timeline(
            f'arrivals = {{ count = 9, gap = "1s", lifetime = "2s", seed = {seed}, nodes = {nodes} }}'
        ).flows

    assert len(flows(1)) == 11
    assert flows(1) == flows(1) != flows(2)


@pytest.mark.parametrize(
    "spec", ["parking-lot,hops=0", "parking-lot,hopz=2", "tree,depth=99", "parking-lo", "fat-tree,k=3"]
)
def test_bad_bundled_names(spec):
    with pytest.raises(InputError, match=spec.split(",")[0]):
        load(spec)


def test_the_seed_reaches_bundled_scenarios():
    assert load("abilene", seed=2) == load("abilene,seed=2") != load("abilene")


@pytest.mark.parametrize(("source", "routing"), [("permutation", "multipath"), ("leaf-spine", "ecmp")])
def test_the_plain_timeline_refuses_a_scenario_that_it_would_get_wrong(source, routing):
    with pytest.raises(TypeError, match="make_timeline"):
        Timeline(load(source, routing=routing), seed=1)
