"""The speed of the ideal completion times, beside SimGrid's. Name some groups, or none for all.

`simgrid` needs Debian's python3-simgrid.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fairwire.experiments.transfers.ideal import Ideal
from fairwire.topologies import Scenario, load
from fairwire.topologies.kinds import make_timeline
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.transfers.channels import frame_bits

DEBIANS_PYTHON = "/usr/bin/python3"
LOAD = 0.5  # of the links that leave the edge switches


def fat_tree(k: int, count: int) -> Timeline:
    """Web-search transfers between all edge switches, with ECMP, on links of 100 Mbit/s."""
    links = load(f"fat-tree,k={k},capacity=100Mbit").to_dict()["links"]
    edges = sorted({link["from"] for link in links if link["from"].startswith("edge")})
    offered = f"{LOAD * len(edges) * k / 2 * 100}Mbit"
    workload = {"name": "web", "nodes": edges, "load": offered, "sizes": "web-search", "count": count}
    return make_timeline(Scenario.from_dict({"routing": "ecmp", "links": links, "workloads": [workload]}))


def timed(timeline: Timeline, alpha: float) -> tuple[Ideal, float]:
    """The ideal and its seconds. As for SimGrid, those leave out loading the code and finding the routes."""
    Ideal(timeline, timeline.channels.until(1), alpha)
    transfers = timeline.channels.until(math.inf)
    began = time.perf_counter()
    ideal = Ideal(timeline, transfers, alpha)
    return ideal, time.perf_counter() - began


def by_simgrid(ideal: Ideal) -> tuple[np.ndarray, float]:
    """Each transfer's seconds according to SimGrid, and the time that it took."""
    timeline = ideal.timeline
    subflows, routes = np.unique(timeline.subflows_of(ideal.transfers), return_inverse=True)
    sizes = (frame_bits(ideal.transfers.bytes) / 8).astype(int)
    given = {
        "capacities": (timeline.graph.capacity / 8).tolist(),
        "routes": [timeline.phases[0].routes[subflow] for subflow in subflows],
        "transfers": list(zip(ideal.transfers.start.tolist(), routes.tolist(), sizes.tolist(), strict=True)),
    }
    with tempfile.TemporaryDirectory() as folder:
        question = Path(folder, "question.json")
        answer = Path(folder, "answer.json")
        question.write_text(json.dumps(given))
        script = Path(__file__).with_name("simgrid_times.py")
        subprocess.run([DEBIANS_PYTHON, "-I", script, question, answer], check=True, capture_output=True)
        found = json.loads(answer.read_text())
    return found["ends"] - ideal.transfers.start, found["seconds"]


def simgrid() -> None:
    for k in 4, 8:
        ideal, ours = timed(fat_tree(k, 20_000), math.inf)
        seconds, theirs = by_simgrid(ideal)
        apart = np.abs(ideal.seconds / seconds - 1).max()
        print(f"k = {k}: {ours:.3f} s, SimGrid {theirs:.2f} s, ratio {ours / theirs:.3f}; {apart:.0e} apart")


def growth() -> None:
    _, few = timed(fat_tree(8, 20_000), math.inf)
    _, many = timed(fat_tree(8, 1_000_000), math.inf)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"k = 8: a million take {many:.1f} s, {many / few:.0f} times as long as 20,000; {megabytes:.0f} MB")


def alphas() -> None:
    timeline = fat_tree(4, 20_000)
    for alpha in 0, 0.5, 1, 2, 8, 32:
        print(f"k = 4, α = {alpha}: {timed(timeline, alpha)[1]:.2f} s", flush=True)


GROUPS = {group.__name__: group for group in (simgrid, growth, alphas)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or GROUPS:
        GROUPS[chosen]()
