"""An edge as a file gives it, and how the edges between two nodes become one link of a scenario."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..units import format_rate, format_time

Direction = tuple[str, str]  # from one node to another, by the file's ids


@dataclass
class Edge:
    """One entry in a file's list of links. Its ends are the file's ids for the nodes."""

    source: str
    target: str
    capacity: float | None = None  # bit/s
    reverse_capacity: float | None = None
    delay: float = 0.0  # seconds
    loss: float = 0.0  # from 0 to 1
    queue: str | None = None
    cost: float = 1.0


class Arc(NamedTuple):
    """One direction of an edge."""

    edge: Edge
    capacity: float  # bit/s in this direction


def arcs_by_direction(edges: list[Edge], directed: bool) -> dict[Direction, list[Arc]]:
    """Return the parallel arcs from each node to each neighbour. An undirected edge gives one each way."""
    arcs = defaultdict(list)
    for edge in edges:
        assert edge.capacity
        arcs[edge.source, edge.target].append(Arc(edge, edge.capacity))
        if not directed:
            reverse_capacity = edge.reverse_capacity or edge.capacity
            arcs[edge.target, edge.source].append(Arc(edge, reverse_capacity))
    return dict(arcs)


def drop_backups(arcs: dict[Direction, list[Arc]]) -> int:
    """Remove the edges that cost more than a parallel one, and return how many they were."""
    backup_ids = set()
    for parallel in arcs.values():
        lowest_cost = _lowest_cost(parallel)
        for arc in parallel:
            if arc.edge.cost > lowest_cost:
                backup_ids.add(id(arc.edge))
    for direction, parallel in arcs.items():
        arcs[direction] = [arc for arc in parallel if id(arc.edge) not in backup_ids]
    return len(backup_ids)


def differ_in_delay_or_loss(arcs: list[Arc]) -> bool:
    qualities = {(arc.edge.delay, arc.edge.loss) for arc in arcs}
    return len(qualities) > 1


def merged_link(source: str, target: str, forward: list[Arc], backward: list[Arc]) -> dict[str, Any]:
    """Return a scenario's entry for the link that has the summed capacity of each direction's arcs.

    The delay, the loss and the queue are those of the forward arc with the least delay.
    """
    quickest = min(forward, key=lambda arc: arc.edge.delay).edge
    capacity = _total_capacity(forward)
    reverse_capacity = _total_capacity(backward)
    cost = _lowest_cost(forward)
    reverse_cost = _lowest_cost(backward)
    return {
        "from": source,
        "to": target,
        "capacity": capacity,
        "cost": cost,
        "delay": format_time(quickest.delay),
        "loss": f"{quickest.loss * 100:.12g}%",
        "queue": quickest.queue,
        "reverse_capacity": reverse_capacity if reverse_capacity != capacity else None,
        "reverse_cost": reverse_cost if reverse_cost != cost else None,
    }


def _total_capacity(arcs: list[Arc]) -> str:
    """Return the sum of the arcs' capacities, as a scenario writes it."""
    return format_rate(sum(arc.capacity for arc in arcs))


def _lowest_cost(arcs: list[Arc]) -> float:
    return min(arc.edge.cost for arc in arcs)
