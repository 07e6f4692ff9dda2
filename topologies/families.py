"""The bundled families of scenarios, which have options, as in `parking-lot,hops=5`.

A family is a function that returns what a scenario's TOML file would hold. Its parameters are its options,
and its docstring is the scenario's description, which users see. `bundled.py` lists the families.

With their default options, the small networks look like this:

    single-link    a ─── b

    parking-lot    s0 ─── s1 ─── s2 ─── s3

    dumbbell       l1 ─┐                    ┌─ r1
                   l2 ─┼─ left ───── right ─┼─ r2
                   l3 ─┘                    └─ r3

    tree                ┌──── n1 ────┐
                     ┌─ n2 ─┐     ┌─ n3 ─┐
                     n4     n5    n6     n7
"""

import random
from collections.abc import Iterable
from itertools import pairwise, product
from typing import Any

from fairwire.fairness.errors import InputError

from .importers import topohub_network
from .importers.traffic import random_pairs
from .text import MAX_FLOWS, MAX_NODES, check_count
from .units import format_rate, parse_rate

Data = dict[str, Any]  # a table of a scenario's file, before it is checked

MAX_TREE_DEPTH = 12
MAX_FAT_TREE_K = 48


def links_between(pairs: Iterable[tuple[str, str]], capacity: str) -> list[Data]:
    """Return a link of this capacity for each pair of nodes."""
    links = []
    for source, target in pairs:
        link = {"from": source, "to": target, "capacity": capacity}
        links.append(link)
    return links


def numbered_nodes(prefix: str, first: int, count: int) -> list[str]:
    """Return names such as s0, s1 and s2."""
    numbers = range(first, first + count)
    return [f"{prefix}{number}" for number in numbers]


def flow_between(source: str, target: str, name: str) -> Data:
    """Return a flow whose path is left to the routing."""
    return {"name": name, "from": source, "to": target}


def _flows_between(pairs: Iterable[tuple[str, str]]) -> list[Data]:
    """Return a flow for each pair of nodes, named after the two."""
    flows = []
    for source, target in pairs:
        flow = flow_between(source, target, name=f"{source}>{target}")
        flows.append(flow)
    return flows


def single_link(flows: int = 3, capacity: str = "20Mbit") -> Data:
    """Flows of weights 1, 2, 3, ... on one link."""
    check_count(flows, MAX_FLOWS, "flows")
    link = {"from": "a", "to": "b", "capacity": capacity}
    weighted_flows = []
    for weight in range(1, flows + 1):
        flow = flow_between("a", "b", name=f"weight-{weight}")
        flow["weight"] = weight
        weighted_flows.append(flow)
    return {"links": [link], "flows": weighted_flows}


def parking_lot(hops: int = 3, capacity: str = "20Mbit") -> Data:
    """One long flow against a short flow on each hop: the classic picture of what α trades."""
    check_count(hops, MAX_NODES, "hops")
    nodes = numbered_nodes("s", first=0, count=hops + 1)
    neighbours = list(pairwise(nodes))
    links = links_between(neighbours, capacity)

    long_flow = flow_between(nodes[0], nodes[-1], name="long")
    flows = [long_flow]
    for number, (source, target) in enumerate(neighbours, 1):
        short_flow = flow_between(source, target, name=f"short-{number}")
        flows.append(short_flow)
    return {"links": links, "flows": flows}


def dumbbell(pairs: int = 3, capacity: str = "20Mbit") -> Data:
    """Senders and receivers around one bottleneck; the first sender has a narrow link of its own."""
    check_count(2 * pairs, MAX_NODES, "nodes")
    senders = numbered_nodes("l", first=1, count=pairs)
    receivers = numbered_nodes("r", first=1, count=pairs)

    neighbours = [(sender, "left") for sender in senders]
    neighbours.append(("left", "right"))
    neighbours += [("right", receiver) for receiver in receivers]
    links = links_between(neighbours, capacity)
    half_an_even_share = parse_rate(capacity) / (2 * pairs)
    links[0]["capacity"] = format_rate(half_an_even_share, digits=3)

    flows = _flows_between(zip(senders, receivers, strict=True))
    return {"links": links, "flows": flows}


def tree(depth: int = 2, capacity: str = "10Mbit") -> Data:
    """A binary tree whose leaves each send to the next leaf and to the one opposite."""
    check_count(depth, MAX_TREE_DEPTH, "levels")
    # The root is n1, and the children of each node have twice its number and one more than that.
    leaf_count = 2**depth
    branches = []
    for number in range(2, 2 * leaf_count):
        child = f"n{number}"
        parent = f"n{number // 2}"
        branches.append((parent, child))

    leaves = numbered_nodes("n", first=leaf_count, count=leaf_count)
    flow_ends = set()
    for position, leaf in enumerate(leaves):
        next_leaf = leaves[(position + 1) % leaf_count]
        opposite_leaf = leaves[(position + leaf_count // 2) % leaf_count]
        flow_ends.add((leaf, next_leaf))
        flow_ends.add((leaf, opposite_leaf))

    links = links_between(branches, capacity)
    flows = _flows_between(sorted(flow_ends))
    return {"links": links, "flows": flows}


def edge_switch(pod: int, number: int) -> str:
    """Name a switch of a fat-tree's lowest level, which servers are on."""
    return f"edge{pod}.{number}"


def _aggregation_switch(pod: int, number: int) -> str:
    """Name a switch of a fat-tree's middle level, which joins its pod's edge switches."""
    return f"agg{pod}.{number}"


def _core_switch(aggregation: int, number: int) -> str:
    """Name a switch of a fat-tree's top level, which joins the aggregation switches of one number."""
    return f"core{aggregation}.{number}"


def fat_tree_links(k: int, capacity: str) -> list[Data]:
    """Return the links between the switches of a fat-tree.

    Each of its k pods has k/2 edge switches and k/2 aggregation switches. Aggregation switches of the same
    number, one in each pod, share k/2 core switches.
    """
    if k % 2 or not 2 <= k <= MAX_FAT_TREE_K:
        raise InputError(f"k must be even, from 2 to {MAX_FAT_TREE_K}")
    pods = range(k)
    switches = range(k // 2)
    neighbours = []
    for pod, edge, aggregation in product(pods, switches, switches):
        lower = edge_switch(pod, edge)
        upper = _aggregation_switch(pod, aggregation)
        neighbours.append((lower, upper))
    for pod, aggregation, core in product(pods, switches, switches):
        lower = _aggregation_switch(pod, aggregation)
        upper = _core_switch(aggregation, core)
        neighbours.append((lower, upper))
    return links_between(neighbours, capacity)


def fat_tree(k: int = 4, flows: int = 16, capacity: str = "5Mbit", seed: int = 1) -> Data:
    """A k-ary fat-tree, with flows between pods, each over a random core unless --routing chooses."""
    check_count(flows, MAX_FLOWS, "flows")
    links = fat_tree_links(k, capacity)
    pods = range(k)
    switches = range(k // 2)
    generator = random.Random(seed)
    routed_flows = []
    for number in range(1, flows + 1):
        source_pod, target_pod = generator.sample(pods, 2)
        source_edge, target_edge, aggregation, core = generator.choices(switches, k=4)
        path = [
            edge_switch(source_pod, source_edge),
            _aggregation_switch(source_pod, aggregation),
            _core_switch(aggregation, core),
            _aggregation_switch(target_pod, aggregation),
            edge_switch(target_pod, target_edge),
        ]
        routed_flows.append({"name": f"f{number}", "path": path})
    return {"links": links, "flows": routed_flows}


def backbone(
    network: str = "sndlib/geant",
    flows: int = 30,
    least: str = "4Mbit",
    most: str = "10Mbit",
    seed: int = 1,
) -> Data:
    """Any topohub network, with seeded capacities and flows."""
    draft = topohub_network(network)
    draft.tidy(None, False)  # with no default capacity, and no delays from geography
    generator = random.Random(seed)
    for link in draft.links:
        capacity = generator.uniform(parse_rate(least), parse_rate(most))
        link["capacity"] = format_rate(capacity, digits=2)
    return {
        "links": draft.links,
        "flows": random_pairs(draft, flows, generator),
        "positions": draft.positions,
    }


def abilene(flows: int = 30, seed: int = 1) -> Data:
    """The Abilene backbone (SNDlib, through topohub), with seeded links of 4 to 10 Mbit/s."""
    data = backbone("sndlib/abilene", flows, seed=seed)
    data["duration"] = "16s"
    return data
