"""The bundled scenarios: families with options, as in `parking-lot,hops=5`, and the files in `scenarios/`."""

import inspect
import random
import tomllib
from collections.abc import Callable
from itertools import pairwise, product
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError, suggest

from .importers import topohub_network
from .importers.traffic import random_pairs
from .model import Scenario
from .text import MAX_FLOWS, MAX_LINKS, MAX_NODES, check_count
from .units import format_rate, parse_rate

FILES = {path.stem: path for path in sorted((Path(__file__).parent / "scenarios").glob("*.toml"))}
Data = dict[str, Any]


def _links(pairs: Any, capacity: str) -> list[Data]:
    return [{"from": a, "to": b, "capacity": capacity} for a, b in pairs]


def _flows(pairs: Any) -> list[Data]:
    return [{"name": f"{a}>{b}", "from": a, "to": b} for a, b in pairs]


def single_link(flows: int = 3, capacity: str = "20Mbit") -> Data:
    """Flows of weights 1, 2, 3, ... on one link."""
    check_count(flows, MAX_FLOWS, "flows")
    weighted = [{"name": f"weight-{w}", "from": "a", "to": "b", "weight": w} for w in range(1, flows + 1)]
    return {"links": _links(["ab"], capacity), "flows": weighted}


def parking_lot(hops: int = 3, capacity: str = "20Mbit") -> Data:
    """One long flow against a short flow on each hop: the classic picture of what α trades."""
    check_count(hops, MAX_NODES, "hops")
    pairs = list(pairwise(f"s{k}" for k in range(hops + 1)))
    short = [{"name": f"short-{k}", "from": a, "to": b} for k, (a, b) in enumerate(pairs, 1)]
    return {
        "links": _links(pairs, capacity),
        "flows": [{"name": "long", "from": "s0", "to": f"s{hops}"}, *short],
    }


def dumbbell(pairs: int = 3, capacity: str = "20Mbit") -> Data:
    """Senders and receivers around one bottleneck; the first sender has a narrow link of its own."""
    check_count(2 * pairs, MAX_NODES, "nodes")
    ends = [(f"l{k}", f"r{k}") for k in range(1, pairs + 1)]
    links = _links(
        [*((a, "left") for a, _ in ends), ("left", "right"), *(("right", b) for _, b in ends)], capacity
    )
    links[0]["capacity"] = format_rate(parse_rate(capacity) / (2 * pairs), 3)
    return {"links": links, "flows": _flows(ends)}


def tree(depth: int = 2, capacity: str = "10Mbit") -> Data:
    """A binary tree whose leaves each send to the next leaf and to the one opposite."""
    check_count(depth, 12, "levels")
    leaves = [f"n{k}" for k in range(2**depth, 2 ** (depth + 1))]
    pairs = {
        (a, leaves[(k + step) % len(leaves)]) for k, a in enumerate(leaves) for step in (1, len(leaves) // 2)
    }
    branches = ((f"n{k // 2}", f"n{k}") for k in range(2, 2 ** (depth + 1)))
    return {"links": _links(branches, capacity), "flows": _flows(sorted(pairs))}


def _fat_tree_links(k: int, capacity: str) -> list[Data]:
    if k % 2 or not 2 <= k <= 48:
        raise InputError("k must be even, from 2 to 48")
    cells = list(product(range(k), range(k // 2), range(k // 2)))
    pairs = [(f"edge{p}.{e}", f"agg{p}.{a}") for p, e, a in cells]
    return _links(pairs + [(f"agg{p}.{a}", f"core{a}.{c}") for p, a, c in cells], capacity)


def fat_tree(k: int = 4, flows: int = 16, capacity: str = "5Mbit", seed: int = 1) -> Data:
    """A k-ary fat-tree, with flows between pods, each over a random core unless --routing chooses."""
    check_count(flows, MAX_FLOWS, "flows")
    links, half, draw, routed = _fat_tree_links(k, capacity), range(k // 2), random.Random(seed), []
    for j in range(1, flows + 1):
        (p, q), (e, f, a, c) = draw.sample(range(k), 2), draw.choices(half, k=4)
        path = [f"edge{p}.{e}", f"agg{p}.{a}", f"core{a}.{c}", f"agg{q}.{a}", f"edge{q}.{f}"]
        routed.append({"name": f"f{j}", "path": path})
    return {"links": links, "flows": routed}


def permutation(k: int = 4, capacity: str = "5Mbit", seed: int = 1) -> Data:
    """A fat-tree on which every server sends to one in another pod. Only multipath routing carries it all."""
    links, draw, per_pod = _fat_tree_links(k, capacity), random.Random(seed), k * k // 4
    pods = [draw.sample(range(p * per_pod, (p + 1) * per_pod), per_pod) for p in range(k)]
    rings = [draw.sample(row, k) for row in zip(*pods, strict=True)]  # each has one server of every pod
    pairs = sorted(pair for ring in rings for pair in pairwise([*ring, ring[0]]))

    def edge(server: int) -> str:
        return f"edge{server // per_pod}.{server % per_pod // (k // 2)}"

    # A server's own link is its flow's demand.
    flows = [{"name": f"{a}>{b}", "from": edge(a), "to": edge(b), "demand": capacity} for a, b in pairs]
    return {"links": links, "flows": flows, "duration": "20s"}


def leaf_spine(
    leaves: int = 4,
    spines: int = 2,
    capacity: str = "20Mbit",
    load: str = "60Mbit",
    sizes: str = "web-search",
    transfers: int = 120,
    seed: int = 1,
) -> Data:
    """Transfers between the leaves of a two-level fabric, with ECMP."""
    check_count(leaves * spines, MAX_LINKS, "links")
    nodes = [f"leaf{k}" for k in range(1, leaves + 1)]
    links = _links(product(nodes, (f"spine{k}" for k in range(1, spines + 1))), capacity)
    workload = {"name": "web", "nodes": nodes, "load": load, "sizes": sizes, "count": transfers, "seed": seed}
    return {"routing": "ecmp", "links": links, "workloads": [workload]}


def two_networks(seed: int = 1) -> Data:
    """A permutation on a fat-tree and, apart from it, 20 flows on a backbone: for comparing routings."""
    parts = {
        "fat-tree": permutation(4, "3Mbit", seed),
        "backbone": backbone("sndlib/polska", 20, "2Mbit", "5Mbit", seed),
    }
    flows = [
        flow | {"name": f"{name} {flow['name']}"} for name, part in parts.items() for flow in part["flows"]
    ]
    return {"links": [link for part in parts.values() for link in part["links"]], "flows": flows}


def backbone(
    network: str = "sndlib/geant", flows: int = 30, least: str = "4Mbit", most: str = "10Mbit", seed: int = 1
) -> Data:
    """Any topohub network, with seeded capacities and flows."""
    draft, draw = topohub_network(network), random.Random(seed)
    draft.tidy(None, False)
    for link in draft.links:
        link["capacity"] = format_rate(draw.uniform(parse_rate(least), parse_rate(most)), 2)
    return {"links": draft.links, "flows": random_pairs(draft, flows, draw), "positions": draft.positions}


def abilene(flows: int = 30, seed: int = 1) -> Data:
    """The Abilene backbone (SNDlib, through topohub), with seeded links of 4 to 10 Mbit/s."""
    return {**backbone("sndlib/abilene", flows, seed=seed), "duration": "16s"}


FAMILIES: dict[str, Callable[..., Data]] = {
    family.__name__.replace("_", "-"): family
    for family in (
        single_link,
        parking_lot,
        dumbbell,
        tree,
        fat_tree,
        permutation,
        leaf_spine,
        abilene,
        backbone,
        two_networks,
    )
}


def names() -> list[str]:
    return [*FAMILIES, *FILES]


def options(name: str) -> dict[str, Any]:
    parameters = inspect.signature(FAMILIES[name]).parameters if name in FAMILIES else {}
    return {key: parameter.default for key, parameter in parameters.items()}


def build(spec: str, seed: int = 1, free: bool = False) -> Scenario:
    """`free` leaves the paths that a family would fix to the routing."""
    name, *settings = (part.strip() for part in spec.split(","))
    values = {key: seed if key == "seed" else value for key, value in options(name).items()}
    try:
        for key, _, value in (setting.partition("=") for setting in settings):
            if key not in values:
                raise InputError(f"unknown option {key!r}; {suggest(key, values)}")
            if isinstance(values[key], int) and not (
                value.isdecimal() and (int(value[:20]) or key == "seed")
            ):
                raise InputError(f"{key} must be a whole number above 0, not {value!r}")
            values[key] = type(values[key])(value[:200])
        if name in FILES:
            data = tomllib.loads(FILES[name].read_text("utf-8"))
        else:
            data = {"name": name, "description": FAMILIES[name].__doc__, **FAMILIES[name](**values)}
            for flow in data.get("flows", ()) if free else ():
                if path := flow.pop("path", None):
                    flow |= {"from": path[0], "to": path[-1]}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Scenario.from_dict(data, name)
