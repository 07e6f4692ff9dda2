"""Flows for an imported network: its own demands, random pairs, all pairs or a gravity model."""

import random
from collections import Counter, defaultdict
from itertools import permutations
from typing import Any, NamedTuple

from fairwire.fairness.errors import InputError

from ..text import MAX_FLOWS, check_count
from ..units import format_rate, parse_rate
from .draft import Demand, Draft

MAX_END_LENGTH = 90  # characters of each end's name that go into a flow's name
GRAVITY_DIGITS = 3  # significant digits of a demand from the gravity model

Flows = list[dict[str, Any]]  # the entries of a scenario's `flows`


class _Pair(NamedTuple):
    """The ends of a flow, by the scenario's names."""

    source: str
    target: str
    demand: float | None = None  # bit/s


def from_demands(draft: Draft) -> Flows:
    """Return a flow for each of the draft's demands that is above 0 and has a path."""
    components = _connected_components(draft)
    pairs = []
    for demand in draft.demands:
        for node in (demand.source, demand.target):
            if node not in draft.labels:
                raise InputError(f"a demand names the node {node!r}, which is not declared")
        if demand.rate and _has_path(demand, draft, components):
            source = draft.names[demand.source]
            target = draft.names[demand.target]
            pairs.append(_Pair(source, target, demand.rate))
    draft.count("Demands dropped for being 0 or having no path", len(draft.demands) - len(pairs))
    draft.notes.append("Each demand is a flow, which sends no more than its demand.")
    return _as_flows(pairs)


def count_pairs(draft: Draft) -> int:
    """Return the number of flows that `all_pairs` would make."""
    return sum(_pairs_within(group) for group in _host_groups(draft))


def all_pairs(draft: Draft) -> Flows:
    """Return a flow from each host to each other host that it can reach."""
    check_count(count_pairs(draft), MAX_FLOWS, "flows")
    pairs = []
    for group in _host_groups(draft):
        for source, target in permutations(group, 2):
            pairs.append(_Pair(source, target))
    return _as_flows(pairs)


def random_pairs(draft: Draft, count: int, draw: random.Random) -> Flows:
    """Return flows between random hosts that have a path. No pair repeats until all are used."""
    check_count(count, MAX_FLOWS, "flows")
    groups = _host_groups(draft)
    possible = sum(_pairs_within(group) for group in groups)
    pairs: list[_Pair] = []
    while len(pairs) < count:
        sample_size = min(possible, count - len(pairs))
        for index in draw.sample(range(possible), sample_size):
            pairs.append(_pair_at(index, groups))
    return _as_flows(pairs)


def gravity(draft: Draft, flows: Flows) -> Flows:
    """Give each flow a demand in proportion to the product of the capacity at its two ends."""
    capacity_at: dict[str, float] = defaultdict(float)
    for link in draft.links:
        capacity = parse_rate(link["capacity"])
        capacity_at[link["from"]] += capacity
        capacity_at[link["to"]] += capacity
    products = [capacity_at[flow["from"]] * capacity_at[flow["to"]] for flow in flows]
    scale = sum(capacity_at.values()) / sum(products)
    draft.notes.append(
        "Gravity demands: the product of the capacity at the two ends, summing to all capacity."
    )
    with_demands = []
    for flow, product in zip(flows, products, strict=True):
        demand = format_rate(product * scale, GRAVITY_DIGITS)
        with_demands.append(flow | {"demand": demand})
    return with_demands


def _connected_components(draft: Draft) -> Any:
    """Return SciPy's `DisjointSet` of the nodes' names, in which linked nodes share a set."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    components = DisjointSet(draft.names.values())
    for link in draft.links:
        components.merge(link["from"], link["to"])
    return components


def _has_path(demand: Demand, draft: Draft, components: Any) -> bool:
    """Tell whether a demand's ends are two different nodes with a path between them."""
    if demand.source == demand.target:
        return False
    if demand.source not in draft.names or demand.target not in draft.names:  # an isolated node
        return False
    return components.connected(draft.names[demand.source], draft.names[demand.target])


def _host_groups(draft: Draft) -> list[list[str]]:
    """Return the hosts of each connected component. Unless the draft has two hosts, every node is one."""
    hosts = {draft.names[host] for host in draft.hosts if host in draft.names}
    if len(hosts) < 2:
        hosts = set(draft.names.values())
    components = _connected_components(draft).subsets()
    groups = [sorted(component & hosts) for component in components]
    if len(groups) > 1:
        draft.notes.append(f"The network has {len(groups)} separate parts; each flow stays within one.")
    if all(len(group) < 2 for group in groups):
        raise InputError("no two hosts are connected")
    return sorted(groups)


def _pairs_within(group: list[str]) -> int:
    """Return the number of ordered pairs of different hosts in a group."""
    return len(group) * (len(group) - 1)


def _pair_at(index: int, groups: list[list[str]]) -> _Pair:
    """Return the pair that `all_pairs` would have at this index, without listing them all."""
    for group in groups:
        pairs_in_group = _pairs_within(group)
        if index < pairs_in_group:
            break
        index -= pairs_in_group
    source_index, target_index = divmod(index, len(group) - 1)
    if target_index >= source_index:  # a host does not send to itself
        target_index += 1
    return _Pair(group[source_index], group[target_index])


def _as_flows(pairs: list[_Pair]) -> Flows:
    """Return a flow for each pair, named "a>b", or "a>b #2" for the second between the same ends."""
    uses = Counter[str]()
    flows = []
    for source, target, demand in pairs:
        name = f"{source[:MAX_END_LENGTH]}>{target[:MAX_END_LENGTH]}"
        uses[name] += 1
        if uses[name] > 1:
            name = f"{name} #{uses[name]}"
        flow = {
            "name": name,
            "from": source,
            "to": target,
            "demand": format_rate(demand) if demand else None,
        }
        flows.append(flow)
    return flows
