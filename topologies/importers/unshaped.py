"""In Mininet a link without `bw` has no limit. A scenario needs a number, which must limit nothing."""

from ..model import Scenario
from ..routing import Graph, RouteRequest
from ..units import format_rate
from .draft import Draft

FREE_FLOW = 10  # times the fastest shaped link: what a flow that meets no shaper may send


def widen_unshaped(scenario: Scenario, draft: Draft) -> Scenario:
    """A flow that meets no shaper gets a demand, and then every unshaped link can have room for all."""
    unshaped = {(draft.names[a], draft.names[b]) for a, b in draft.unshaped}
    graph, data = Graph(scenario.links), scenario.to_dict()
    shaped = [
        capacity
        for ends, capacity in zip(graph.ends, graph.capacity.tolist(), strict=True)
        if ends not in unshaped
    ]
    room, capped = sum(shaped), 0
    routes = graph.routes([RouteRequest(*flow.ends) for flow in scenario.flows])
    for flow, entry, route in zip(scenario.flows, data["flows"], routes, strict=True):
        if all(graph.ends[i] in unshaped for i in route):
            entry["demand"] = format_rate(demand := flow.demand or FREE_FLOW * max(shaped, default=1e8))
            room, capped = room + demand, capped + (not flow.demand)
    for link in data["links"]:
        both = (link["from"], link["to"]), (link["to"], link["from"])
        ahead, back = (
            format_rate(2 * room if way in unshaped else graph.capacity[graph.index[way]]) for way in both
        )
        link |= {"capacity": ahead, "reverse_capacity": back if back != ahead else None}
    draft.count(
        f"Unshaped directions of links, given {format_rate(2 * room)}, which limits no flow", len(unshaped)
    )
    draft.count(f"Flows that meet no shaper, held to {FREE_FLOW} times the fastest shaped link", capped)
    return Scenario.from_dict(data)
