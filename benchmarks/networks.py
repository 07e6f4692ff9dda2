"""Problems that the benchmarks share."""

import numpy as np
from scipy import sparse

from fairwire.fairness import Packing
from fairwire.topologies import load
from fairwire.topologies.kinds import make_timeline

BACKBONES = [
    *(
        f"sndlib/{name}"
        for name in ("abilene", "geant", "cost266", "germany50", "nobel-eu", "janos-us", "ta2")
    ),
    *(f"topozoo/{name}" for name in ("Geant2012", "Cernet", "Garr201201", "Dfn", "TataNld", "Uunet")),
]

# Backbones on which no constant was tuned.
HELD_OUT = [
    f"backbone,network={name},flows={30 + 5 * (k % 3)},seed={200 + k}"
    for k, name in enumerate(
        [
            *(
                f"sndlib/{name}"
                for name in ("polska", "nobel-us", "atlanta", "france", "norway", "germany50")
            ),
            *(
                f"topozoo/{name}"
                for name in ("Sprint", "Renater2010", "Uunet", "BtEurope", "Aarnet", "Sinet")
            ),
        ]
    )
]


def problem_of(scenario: str) -> Packing:
    timeline = make_timeline(load(scenario))
    return timeline.problem(timeline.phases[0])


def large(flows: int, nodes: int = 225) -> Packing:
    """Random pairs on a Gabriel graph: about 800 directed links at 225 nodes, of 1 to 10 units."""
    pool = problem_of(f"backbone,network=gabriel/{nodes}/0,flows=20000,least=1Mbit,most=10Mbit")
    draw = np.random.default_rng(1)
    picked = draw.integers(pool.A.shape[1], size=flows)
    return Packing(pool.A[:, picked], pool.capacities, draw.uniform(1, 2, flows))


def wide(links: int, flows: int, hops: int = 4) -> Packing:
    """Flows over random links."""
    draw = np.random.default_rng(1)
    places = draw.integers(links, size=flows * hops), np.repeat(np.arange(flows), hops)
    return Packing(
        sparse.coo_array((np.ones(flows * hops), places), (links, flows)), draw.uniform(1, 10, links)
    )


def awkward(seed: int) -> Packing:
    """A small random problem, with capacities up to 100 and weights up to 10⁶ times apart.

    Half are lines of links, on which a flow takes a stretch. In the others it takes any few links.
    """
    draw = np.random.default_rng(seed)
    links, flows = draw.integers(1, 11), draw.integers(1, 16)
    A = np.zeros((links, flows))
    for j in range(flows):
        first, last = np.sort(draw.integers(links, size=2))
        A[draw.integers(links, size=draw.integers(1, 5)) if seed % 2 else slice(first, last + 1), j] = 1
    capacities = draw.choice([3, 100]) ** draw.random(links)
    return Packing(A, capacities, draw.choice([10, 1e3, 1e6, 1e6]) ** draw.random(flows))
