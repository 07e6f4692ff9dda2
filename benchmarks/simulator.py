"""The simulator's speed, and how quickly `adaptive` settles. Name some groups, or none for all."""

import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fairwire.experiments import Results, run
from fairwire.topologies import Scenario, load, to_toml
from fairwire.topologies.transfers.sizes import Sizes

# No gain was searched on these networks.
FRESH_BACKBONES = [
    *(f"sndlib/{name}" for name in ("india35", "pioro40", "zib54", "giul39")),
    *(f"topozoo/{name}" for name in ("Bellcanada", "Surfnet", "Iij", "Chinanet", "Rnp", "SwitchL3")),
]
PASSES = 3


def command_seconds(*arguments: str | Path) -> tuple[float, str]:
    """The least time that a whole `fairwire run` takes in a few passes, and its slowdowns if it has any."""
    times = []
    for _ in range(PASSES):
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "fairwire.cli", "run", *arguments, "--out", out]
            began = time.perf_counter()
            subprocess.run(
                [*command, "--backend", "simulate", "--no-report"], check=True, capture_output=True
            )
            times.append(time.perf_counter() - began)
            slowdowns = Results(out).slowdowns
    columns = ["transfers", "unfinished", "mean", "p99", "ideal_mean", "ideal_p99"]
    return min(times), str(slowdowns[columns].iloc[0].round(2).to_dict()) if len(slowdowns) else ""


def fabric(folder: Path) -> list[str | Path]:
    """1,000 web-search transfers at half load, on a fat-tree of k = 4 with links of 100 Gbit/s and 1 µs."""
    links = [link | {"delay": "1us"} for link in load("fat-tree,k=4,capacity=100Gbit").to_dict()["links"]]
    edges = sorted({link["from"] for link in links if link["from"].startswith("edge")})
    workload = {"name": "web", "nodes": edges, "load": "800Gbit", "sizes": "web-search", "count": 1000}
    scenario = Scenario.from_dict({"routing": "ecmp", "links": links, "workloads": [workload]})
    (folder / "fabric.toml").write_text(to_toml(scenario))
    return [folder / "fabric.toml"]


def flow_list(folder: Path) -> list[str | Path]:
    """150 transfers in HPCC's files, among 32 hosts on 4 leaves and 2 spines. As there, they begin at 2 s."""
    draw = random.Random(5)
    links = [f"{host} {32 + host // 8} 100Gbps 1us 0" for host in range(32)]
    links += [f"{leaf} {spine} 400Gbps 1us 0" for leaf in range(32, 36) for spine in (36, 37)]
    (folder / "network.txt").write_text("\n".join(["38 6 40", "32 33 34 35 36 37", *links]))
    flows = ["150"]
    start = 2.0
    for _ in range(150):
        source, target = draw.sample(range(32), 2)
        size = math.ceil(Sizes.parse("web-search").at(draw.random()))
        start += draw.expovariate(1e5)
        flows.append(f"{source} {target} 3 100 {size} {start:.9f}")
    (folder / "flows.txt").write_text("\n".join(flows))
    return [folder / "network.txt", "--flows", folder / "flows.txt"]


def speed() -> None:
    yardstick, _ = command_seconds("parking-lot")
    print(f"parking-lot: {yardstick:.2f} s")
    for make_files in fabric, flow_list:
        with tempfile.TemporaryDirectory() as folder:
            seconds, slowdowns = command_seconds(*make_files(Path(folder)))
        print(f"{make_files.__name__}: {seconds:.2f} s, {seconds / yardstick:.1f} times as long; {slowdowns}")


def settling() -> None:
    print("400 flows with declared loads: rounds until all stay within 5%, at α = 0.5, 1, 2, 8 and ∞")
    for seed, network in enumerate(FRESH_BACKBONES, 700):
        with tempfile.TemporaryDirectory() as out:
            scenario = f"backbone,network={network},flows=400,seed={seed}"
            results = run(scenario, backend="simulate", alpha="0.5,1,2,8,inf", out=out, report=False)
            print(f"  {network}: {results.runs.sort_values('run')['settle_rounds'].tolist()}", flush=True)


GROUPS = {group.__name__: group for group in (speed, settling)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or GROUPS:
        GROUPS[chosen]()
