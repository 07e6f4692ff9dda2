"""Flows for an imported network: its own demands, random pairs, all pairs or a gravity model."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import permutations
from typing import Any

from fairwire.fairness.errors import InputError

from ..text import MAX_FLOWS, check_count
from ..units import format_rate, parse_rate
from .draft import Draft

Flows = list[dict[str, Any]]


def from_demands(draft: Draft) -> Flows:
    part, kept = _parts(draft), []
    for a, b, rate in draft.demands:
        for node in {a, b} - draft.labels.keys():
            raise InputError(f"a demand names the node {node!r}, which is not declared")
        if (
            rate
            and a != b
            and {a, b} <= draft.names.keys()
            and part.connected(draft.names[a], draft.names[b])
        ):
            kept.append((draft.names[a], draft.names[b], rate))
    draft.count("Demands dropped for being 0 or having no path", len(draft.demands) - len(kept))
    draft.notes.append("Each demand is a flow, which sends no more than its demand.")
    return _named(kept)


def count_pairs(draft: Draft) -> int:
    return sum(len(group) * (len(group) - 1) for group in _groups(draft))


def all_pairs(draft: Draft) -> Flows:
    check_count(count_pairs(draft), MAX_FLOWS, "flows")
    return _named((a, b, None) for group in _groups(draft) for a, b in permutations(group, 2))


def random_pairs(draft: Draft, count: int, draw: random.Random) -> Flows:
    """Pairs that have a path. None repeats until all are used."""
    check_count(count, MAX_FLOWS, "flows")
    groups, pairs = _groups(draft), []
    total = sum(sizes := [len(group) * (len(group) - 1) for group in groups])
    picks = [
        k for done in range(0, count, total) for k in draw.sample(range(total), min(total, count - done))
    ]
    for pick in picks:
        for group, size in zip(groups, sizes, strict=True):
            if pick < size:
                a, b = divmod(pick, len(group) - 1)
                pairs.append((group[a], group[b + (b >= a)], None))
                break
            pick -= size
    return _named(pairs)


def gravity(draft: Draft, flows: Flows) -> Flows:
    """Give each flow a demand in proportion to the capacity at its two ends."""
    mass: dict[str, float] = defaultdict(float)
    for link in draft.links:
        for end in ("from", "to"):
            mass[link[end]] += parse_rate(link["capacity"])
    pulls = [mass[flow["from"]] * mass[flow["to"]] for flow in flows]
    scale = sum(mass.values()) / sum(pulls)
    draft.notes.append(
        "Gravity demands: the product of the capacity at the two ends, summing to all capacity."
    )
    return [{**flow, "demand": format_rate(pull * scale, 3)} for flow, pull in zip(flows, pulls, strict=True)]


def _parts(draft: Draft) -> Any:
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    parts = DisjointSet(draft.names.values())
    for link in draft.links:
        parts.merge(link["from"], link["to"])
    return parts


def _groups(draft: Draft) -> list[list[str]]:
    """The nodes at which flows may end, by connected part."""
    hosts = {draft.names[host] for host in draft.hosts if host in draft.names}
    parts = [sorted(part & hosts if len(hosts) > 1 else part) for part in _parts(draft).subsets()]
    if len(parts) > 1:
        draft.notes.append(f"The network has {len(parts)} separate parts; each flow stays within one.")
    if all(len(part) < 2 for part in parts):
        raise InputError("no two hosts are connected")
    return sorted(parts)


def _named(pairs: Iterable[tuple[str, str, float | None]]) -> Flows:
    seen, flows = Counter[str](), []
    for a, b, demand in pairs:
        seen[name := f"{a[:90]}>{b[:90]}"] += 1
        name += f" #{seen[name]}" if seen[name] > 1 else ""
        flows.append({"name": name, "from": a, "to": b, "demand": demand and format_rate(demand)})
    return flows
