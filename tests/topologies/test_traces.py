"""Reading a link's capacity over time."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from fairwire.fairness import InputError
from fairwire.topologies import Scenario, load, text, to_toml
from fairwire.topologies.trace_files import read_trace

STEPS = "0 10\n0.5 0\n1.5 2.5\n"


def trace_of(content, encoding="utf-8"):
    Path("link.trace").write_bytes(content.encode(encoding))
    return read_trace("link.trace")


def test_mahimahis_lines_each_let_1500_bytes_through_and_the_last_is_the_period():
    trace = trace_of("0\n2\n2\n10\n")
    assert trace.period == 0.01
    milliseconds = np.array([1, 2, 9, 10, 12, 1002])
    assert trace.bits_by(milliseconds / 1e3) / 12_000 == pytest.approx([0, 2, 2, 4, 6, 402])
    assert trace_of("1\n").mean_rate == pytest.approx(12e6)


def test_each_rate_holds_until_the_next_line_and_the_last_as_long_as_the_one_before():
    trace = trace_of(STEPS)
    assert trace.period == 2.5
    starts = np.arange(0, 3, 0.5)
    assert trace.rate_between(starts, starts + 0.5) / 1e6 == pytest.approx([10, 0, 0, 2.5, 2.5, 10])
    assert trace.seconds_to_send(2.25e6, start=0.4) == pytest.approx(1.6)
    assert trace_of("0 7\n").mean_rate == 7e6


def test_the_present_rate_is_of_the_past_alone():
    trace = trace_of(STEPS)
    assert trace.present_rate(np.array([0.5, 0.55, 1.5])) == pytest.approx([10e6, 5e6, 12_112])


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("0,10\r\n0.5,0\r\n1.5,2.5", "utf-8-sig"),
        ("0;10\n0,5;0\n;\n1,5;2,5\n\n", "utf-16"),
        ("Fahrt durch Köln\nTime (s)\tMbit/s\n0\t10\n0.5\t0\n1.5\t2.5\n", "cp1252"),
        ('"seconds","Mbps"\n"0","10"\n"0.5","0"\n"1.5","2.5"\n,\n', "utf-8"),
        ("# a tram\n 0, 10  # leaving\n5e-1, 0\n1.5, 2.5\n", "utf-8"),
        ("1700000000 10\n1700000000.5 0\n1700000001.5 2.5\n", "utf-8"),
        ("SECONDS,MBIT/S\n0,10\n0.5,0\n1.5,2.5\n", "utf-8"),
        ("4G on a bus\n0 10\n0.5 0\n1.5 2.5\n", "utf-8"),
    ],
)
def test_a_trace_as_people_save_it(content, encoding):
    clean = trace_of(STEPS)
    trace = trace_of(content, encoding)
    assert np.array_equal([trace.times, trace.bits], [clean.times, clean.bits])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n", "the file is empty"),
        ("# nothing\n", "the trace is empty"),
        ("1\n5\n3\n", "line 3: the times are not sorted: 3 comes after 5"),
        ("0 1\n0 2\n", "line 2: the times are not sorted"),
        ("0\n0\n", "period, which must be above 0"),
        ("0 0\n1 0\n", "always 0"),
        ("1.5\n2.5\n", "1.5 is not a whole number"),
        ("0 1\n2\n", "line 2: it has 1 number"),
        ("0 1 2\n", "line 1: it has 3 number"),
        ("0 -1\n", "negative, too large"),
        ("0 nan\n", "negative, too large"),
        ("1e30\n", "negative, too large"),
        ("0 10Mbit\n1 5\n", "line 1: '0 10Mbit' is not plain numbers"),
        ("1\noops\n", "line 2: 'oops' is not plain numbers"),
        ("time kbit/s\n0 10\n", "names other units"),
        ("time_ms,Mbps\n0,10\n", "names other units"),
        ("Mbit/s,seconds\n1,0\n2,1\n", "has the rate first"),
        ("s,Mbit/s\nn/a,1\n2,1\n", "line 2: 'n/a,1' is not plain numbers"),
        ("s,Mbit/s\n#DIV/0!,1\n2,1\n", "line 2: .* is not plain numbers"),
        ("s MB/s\n0 10\n", "names other units"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=f"link.trace: .*{cause}"):
        trace_of(content)


def test_a_trace_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match="larger than the limit"):
        trace_of("1\n" * 600_000)


def test_memory_goes_with_the_lines_and_not_with_the_time():
    tracemalloc.start()
    trace = trace_of("1\n3600000000\n")
    trace.times_of_new_extremes()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert trace.period == 3.6e6
    assert peak_bytes < text.MAX_BYTES + 1e6  # reading reserves the most that a file may have


def test_a_trace_is_found_beside_its_scenario_and_is_for_one_direction():
    Path("away").mkdir()
    Path("away/cell").write_text(STEPS)
    links = 'links = [{ from = "a", to = "b", trace = "cell" }]'
    Path("away/s.toml").write_text(links + '\nflows = [{ name = "f", from = "a", to = "b" }]')
    scenario = load("away/s.toml")
    [link] = scenario.links
    assert (link.reverse_trace, link.mean_reverse_capacity) == (None, 3e6)
    Path("again.toml").write_text(to_toml(scenario))
    assert load("again.toml") == scenario


@pytest.mark.parametrize(
    ("link", "more", "cause"),
    [
        ({"capacity": "1Mbit"}, {}, "in place of a `capacity`"),
        ({"aqm": "codel"}, {}, "takes no `aqm`"),
        ({"trace": "gone"}, {}, "gone: No such file"),
        ({"trace": 3}, {}, "must name a file"),
        ({}, {"flows": [{"name": "f", "path": ["a", "b"], "size": "1MB"}]}, "no flow with a `size`"),
        ({}, {"events": [{"at": "1s", "link": ["a", "b"], "capacity": "1Mbit"}]}, "follows a trace"),
        ({}, {"events": [{"at": "1s", "link": ["b", "a"], "reverse_capacity": "1Mbit"}]}, "follows a trace"),
    ],
)
def test_what_cannot_go_with_a_trace(link, more, cause):
    trace_of(STEPS)
    links = [{"from": "a", "to": "b", "trace": "link.trace", **link}]
    with pytest.raises(InputError, match=cause):
        Scenario.from_dict({"links": links, "flows": [{"name": "f", "path": ["a", "b"]}], **more})
