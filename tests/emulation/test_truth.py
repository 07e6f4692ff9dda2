"""On packets, our own senders, receivers and machine must not shape a result. Each case has a closed form."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fairwire.experiments import Results, run
from fairwire.topologies import Scenario, to_toml

pytestmark = [pytest.mark.packets, pytest.mark.alone]

RATE_TOLERANCE = 0.05
TIME_TOLERANCE = 0.2
MOST_LOSS = 0.01
LONGEST_WAIT_SECONDS = 0.25


def link(a, b, capacity, **more):
    return {"from": a, "to": b, "capacity": capacity, **more}


def flow(a, b, **more):
    return {"name": a + b, "from": a, "to": b, **more}


def emulate(links, flows, **settings):
    return run(Scenario.from_dict({"links": links, "flows": flows}), report=False, **settings)


def test_tcp_fills_a_link_with_a_short_queue_and_the_link_counts_its_losses():
    results = emulate(
        [link("a", "b", "40Mbit", queue="10 packets")], [flow("a", "b")], rule="tcp-cubic", duration="3s"
    )
    [row] = results.flows.itertuples()
    assert row.achieved_mbps == pytest.approx(40, rel=2 * RATE_TOLERANCE)
    assert results.links["loss"][0] == pytest.approx(row.loss, rel=0.3)


def test_paced_tcp_gets_its_share_at_a_long_round_trip():
    links = [
        link("n", "m", "20Mbit"),
        link("f", "m", "20Mbit", delay="90ms"),
        link("m", "r", "8Mbit", queue="50ms"),
    ]
    results = emulate(links, [flow(a, "r", transport="tcp") for a in "nf"], duration="7s")
    assert list(results.flows["achieved_mbps"]) == pytest.approx([4, 4], rel=2 * RATE_TOLERANCE)


def test_a_note_names_the_acknowledgements_that_take_a_flows_link():
    links = [link("a", "b", "10Mbit", reverse_capacity="1Mbit")]
    results = emulate(links, [flow("a", "b", transport="tcp"), flow("b", "a")], duration="3s")
    assert "acknowledgements" in results.runs["note"][0]


def test_a_fabric_with_a_shallow_queue_is_dilated_and_reported_in_its_own_units():
    links = [
        link("a", "b", "100Gbit", delay="2us", queue="40 packets"),
        link("c", "d", "100Gbit", delay="2us"),
    ]
    flows = [flow("a", "b"), flow("a", "b") | {"name": "other"}, flow("c", "d", size="1MB", start="100us")]
    results = emulate(links, flows, duration="600us")
    [row] = results.runs.itertuples()
    assert (row.status, row.scale) == ("ok", 1), row.note
    assert row.dilation > 1000
    assert list(results.flows["achieved_mbps"][:2]) == pytest.approx([50e3] * 2, rel=2 * RATE_TOLERANCE)
    assert results.flows["loss"].max() < MOST_LOSS
    assert 0.002 <= results.flows["delay_p50_ms"][0] < 0.002 + 0.005
    assert results.transfers["seconds"][0] == pytest.approx(84.3e-6, rel=TIME_TOLERANCE)


def test_a_tcp_transfer_on_a_fast_link_takes_its_rounds_of_slow_start():
    """207 segments need five windows, from a first one of 10: four round trips and a half."""
    transfer = flow("a", "b", size="300kB", start="0.5s")
    results = emulate([link("a", "b", "10Gbit", delay="25ms")], [transfer], rule="tcp-reno", duration="1.5s")
    assert results.runs["status"][0] == "ok", results.runs["note"][0]
    assert results.transfers["seconds"][0] == pytest.approx(4.5 * 0.05, rel=TIME_TOLERANCE)


def test_queues_keep_their_size_under_a_stock_kernels_socket_limits(start, monkeypatch):
    """The queue holds 330 frames, and a socket's buffer only 184."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("stock_limits")), prepend=os.pathsep)
    greedy = (
        "from fairwire.fairness import Rule\nclass R(Rule):\n price = lambda *_: 0\n rate = lambda *_: 1.5"
    )
    Path("greedy.py").write_text(greedy)
    results = emulate([link("a", "b", "20Mbit")], [flow("a", "b")], rule="greedy.py", duration="2s")
    assert results.runs["status"][0] == "ok", results.runs["note"][0]
    assert results.links["queue_ms"][0] == pytest.approx(200, rel=TIME_TOLERANCE)


@pytest.mark.parametrize("stopped", ["the command", "every process"])
def test_a_run_that_is_stopped_and_continued_is_still_right(start, stopped):
    flows = [flow("a", "b"), flow("a", "b", start="2s") | {"name": "late"}]
    Path("net.toml").write_text(
        to_toml(Scenario.from_dict({"links": [link("a", "b", "8Mbit")], "flows": flows}))
    )
    process = start(
        "run", "net.toml", "--duration", "4s", "--round-length", "5ms", "--out", "out", "--no-report"
    )
    process.until(lambda: "fw-agent" in process.descendants().values())
    time.sleep(1.3)
    pids = [process.pid, *(process.descendants() if stopped == "every process" else ())]
    for how, pause in (signal.SIGSTOP, 3), (signal.SIGCONT, 0):
        for pid in pids:
            os.kill(pid, how)
        time.sleep(pause)
    said = process.communicate(timeout=60)
    results = Results("out")
    assert list(results.flows["achieved_mbps"]) == pytest.approx([8, 4, 4], rel=RATE_TOLERANCE), said
    assert (results.runs["left_out_seconds"][0] > 2.9) == (stopped == "every process")


def test_an_ordinary_program_is_never_starved():
    """On its one core, two runs spin with real-time priority. Stalls of the whole machine do not count."""
    spin = "from fairwire.fairness import Rule\nclass R(Rule):\n price = lambda *_: 0\n"
    Path("spin.py").write_text(spin + " def rate(s, flows, price):\n  sum(range(2_000_000))\n  return 0.1")
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, sys.executable, "-B", "-m", "fairwire.cli", "run", "parking-lot,hops=2"]
    command += ["--rule", "spin.py", "--alpha", "1,2", "--duration", "1s", "--no-report", "--out"]
    runs = [subprocess.Popen([*command, name], stdout=subprocess.DEVNULL) for name in "ab"]
    allowed, longest = os.sched_getaffinity(0), 0
    try:
        os.sched_setaffinity(0, {int(core)})
        while any(process.poll() is None for process in runs):
            before = waited_seconds()
            time.sleep(0.002)
            longest = max(longest, waited_seconds() - before)
    finally:
        os.sched_setaffinity(0, allowed)
        for process in runs:
            process.kill()
    assert [process.wait() for process in runs] == [0, 0]
    assert longest < LONGEST_WAIT_SECONDS


def waited_seconds():
    return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
