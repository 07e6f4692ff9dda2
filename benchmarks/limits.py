"""Many flows, and each limit of docs/scenarios.md once. Name some cases, or none for all."""

import sys
from itertools import combinations, islice, pairwise

from packets import COST266, measure

from fairwire.topologies import Scenario


def network(name: str, pairs: list[tuple[int, int]], ends: list[tuple[int, int]], capacity: str) -> Scenario:
    links = [{"from": f"n{a}", "to": f"n{b}", "capacity": capacity} for a, b in pairs]
    flows = [{"name": f"f{j}", "from": f"n{a}", "to": f"n{b}"} for j, (a, b) in enumerate(ends)]
    return Scenario.from_dict({"name": name, "links": links, "flows": flows})


STAR = [(k // 10, k) for k in range(1, 300)]
MESH = list(islice(combinations(range(78), 2), 3000))
CASES = {
    "hundreds": (f"{COST266},flows=300", "30s"),
    "flows": (f"{COST266},flows=2000", "60s"),
    "one-host": (network("1,500 from one host", [(0, 1)], [(0, 1)] * 1500, "30Mbit"), "20s"),
    "switches": (network("300 switches", STAR, [(k, k + 150) for k in range(140, 150)], "1Mbit"), "90s"),
    "links": (network("3,000 links", MESH, [(k // 2, k // 2 + 1) for k in range(10)], "1Mbit"), "90s"),
    "hops": (network("91 hops", list(pairwise(range(92))), [(0, 91), (0, 1)], "1Mbit"), "30s"),
}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        measure(CASES[case][0], duration=CASES[case][1])
