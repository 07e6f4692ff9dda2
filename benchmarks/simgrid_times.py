"""The completion times that SimGrid gives some transfers at max-min. `ideal.py` runs this.

It needs the Python for which Debian's python3-simgrid is built. It reads a JSON file of capacities, routes
and transfers, and writes their ends and the seconds that it took to another.
"""

import json
import sys
import time
from pathlib import Path

import simgrid

# Plain max-min sharing: no window, no acknowledgements, and no correction of the bandwidth.
SETTINGS = ["network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0", "surf/precision:1e-13"]

given = json.loads(Path(sys.argv[1]).read_text())
engine = simgrid.Engine(["simgrid", "--log=root.thres:critical", *(f"--cfg={text}" for text in SETTINGS)])
zone = simgrid.NetZone.create_full_zone("network")
links = [zone.create_link(f"link{i}", capacity).seal() for i, capacity in enumerate(given["capacities"])]

# SimGrid has one route for each pair of hosts, so each route gets a pair of its own.
side = int(len(given["routes"]) ** 0.5) + 1
senders = [zone.create_host(f"sender{k}", 1e9).seal() for k in range(side)]
receivers = [zone.create_host(f"receiver{k}", 1e9).seal() for k in range(side)]
pairs = [(senders[k // side], receivers[k % side]) for k in range(len(given["routes"]))]
for (sender, receiver), route in zip(pairs, given["routes"], strict=True):
    hops = [simgrid.LinkInRoute(links[i]) for i in route]
    zone.add_route(sender.netpoint, receiver.netpoint, None, None, hops, False)
zone.seal()
ends = [0.0] * len(given["transfers"])


def start_all() -> None:
    """One actor starts every transfer and waits for the next to end, which is quicker than one for each."""
    under_way = []
    numbers = []
    for number, (start, route, size) in enumerate([*given["transfers"], (1e30, 0, 0)]):
        while under_way and simgrid.Engine.clock < start:
            place = simgrid.Comm.wait_any_for(under_way, start - simgrid.Engine.clock)
            if place < 0:
                break
            under_way.pop(place)
            ends[numbers.pop(place)] = simgrid.Engine.clock
        if size:
            simgrid.this_actor.sleep_until(start)
            under_way.append(simgrid.Comm.sendto_async(*pairs[route], size))
            numbers.append(number)


simgrid.Actor.create("starter", senders[0], start_all)
began = time.perf_counter()
engine.run()
Path(sys.argv[2]).write_text(json.dumps({"ends": ends, "seconds": time.perf_counter() - began}))
