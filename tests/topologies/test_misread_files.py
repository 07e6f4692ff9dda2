"""Files that are easy to misread: each is read rightly, or refused for its true cause."""

from pathlib import Path

import pytest

from fairwire.fairness import InputError
from fairwire.topologies import load
from fairwire.topologies.importers.labels import speed_in

CITIES = "from,to,capacity\nLima,Quito,10Gbit\nQuito,Cali,4Gbit\n"


def imported(network, flows=None, name="network.txt"):
    """Return the scenario of these files' texts, and its notes."""
    notes = []
    Path(name).write_text(network)
    if flows is not None:
        Path("traffic.txt").write_bytes(flows if isinstance(flows, bytes) else flows.encode())
    scenario = load(name, flows="traffic.txt" if flows else None, note=notes.append)
    return scenario, " ".join(notes)


@pytest.mark.parametrize("name", ["ø", "Å", "ñ 2", "é1", "Tromsø"])
def test_one_accented_letter_is_read_as_windows_1252(name):
    scenario, notes = imported(CITIES, f"name;from;to\n{name};Lima;Cali\n".encode("cp1252"))
    assert scenario.flows[0].name == name
    assert "read as Windows-1252" in notes


def test_windows_1252_is_suggested_where_it_is_not_guessed():
    with pytest.raises(InputError, match=" or cp1252"):
        imported(CITIES, "name;from;to\næøå;Lima;Cali\n".encode("cp1252"))


@pytest.mark.parametrize("number", ["1e+09", "1E9", "1.0e9", "10000000000e-1"])
def test_a_number_with_an_exponent_in_gml(number):
    nodes = 'node [ id 0 label "2e5" ] node [ id 1 label "b" ]'
    scenario, _ = imported(f"graph [ {nodes} edge [ source 0 target 1 capacity {number} ] ]")
    [link] = scenario.links
    assert (link.source, link.capacity) == ("2e5", 1e9)


@pytest.mark.parametrize("label", ["2.5e9 bps", "2.5E+09 bit/s", "2.5e3 Mbps"])
def test_a_number_with_an_exponent_in_a_label(label):
    assert speed_in(label) == 2.5e9


@pytest.mark.parametrize("separator", [",", " "])
def test_a_link_that_is_listed_both_ways_among_others_that_are_not(separator):
    text = "from,to,capacity\nx,y,8Mbit\ny,x,2Mbit\ny,z,3Mbit\n".replace(",", separator)
    scenario, notes = imported(text)
    capacities = [(link.capacity, link.mean_reverse_capacity) for link in scenario.links]
    assert capacities == [(8e6, 2e6), (3e6, 3e6)]
    assert "Some links are listed both ways" in notes
