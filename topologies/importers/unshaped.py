"""In Mininet a link without `bw` has no limit. A scenario needs a number, which must limit nothing."""

from typing import Any

from ..model import Scenario
from ..routing import Graph, RouteRequest
from ..units import format_rate
from .draft import Draft

FREE_FLOW_FACTOR = 10  # a flow that meets no shaper may send this many times the fastest shaped link
FASTEST_IF_NONE_SHAPED = 1e8  # bit/s
HEADROOM = 2  # an unshaped link gets this many times what all flows together can send

NamedDirections = set[tuple[str, str]]  # from one node to another, by the scenario's names


def widen_unshaped(scenario: Scenario, draft: Draft) -> Scenario:
    """Return the scenario with unshaped links so wide that they have room for all flows at once.

    For that, every flow needs a limit, so a flow that meets no shaper gets a demand.
    """
    unshaped = {(draft.names[source], draft.names[target]) for source, target in draft.unshaped}
    graph = Graph(scenario.links)
    data = scenario.to_dict()

    shaped_capacities = _shaped_capacities(graph, unshaped)
    default_demand = FREE_FLOW_FACTOR * max(shaped_capacities, default=FASTEST_IF_NONE_SHAPED)
    most_traffic = sum(shaped_capacities)
    flows_given_a_demand = 0
    routes = graph.routes([RouteRequest(*flow.ends) for flow in scenario.flows])
    for flow, flow_entry, route in zip(scenario.flows, data["flows"], routes, strict=True):
        meets_a_shaper = any(graph.ends[link] not in unshaped for link in route)
        if meets_a_shaper:
            continue
        demand = flow.demand
        if not demand:
            demand = default_demand
            flows_given_a_demand += 1
        flow_entry["demand"] = format_rate(demand)
        most_traffic += demand

    wide_capacity = format_rate(HEADROOM * most_traffic)
    for link_entry in data["links"]:
        _widen_link(link_entry, graph, unshaped, wide_capacity)

    draft.count(f"Unshaped directions of links, given {wide_capacity}, which limits no flow", len(unshaped))
    draft.count(
        f"Flows that meet no shaper, held to {FREE_FLOW_FACTOR} times the fastest shaped link",
        flows_given_a_demand,
    )
    return Scenario.from_dict(data)


def _shaped_capacities(graph: Graph, unshaped: NamedDirections) -> list[float]:
    """Return the bit/s of each direction that has a limit of its own."""
    capacities = []
    for direction, capacity in zip(graph.ends, graph.capacity.tolist(), strict=True):
        if direction not in unshaped:
            capacities.append(capacity)
    return capacities


def _widen_link(entry: dict[str, Any], graph: Graph, unshaped: NamedDirections, wide_capacity: str) -> None:
    """Write `wide_capacity` into a link's entry, for each of its directions that is unshaped."""

    def capacity_of(direction: tuple[str, str]) -> str:
        if direction in unshaped:
            return wide_capacity
        return format_rate(graph.capacity[graph.index[direction]])

    forward = capacity_of((entry["from"], entry["to"]))
    backward = capacity_of((entry["to"], entry["from"]))
    entry["capacity"] = forward
    entry["reverse_capacity"] = backward if backward != forward else None
