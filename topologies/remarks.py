"""What a user should know of a scenario's weights and routes, whether or not it is run.

Each function whose name begins with `on_` returns a list of notes, which is empty if there is nothing to say.
"""

import math

import numpy as np

from . import kinds
from .routing import RouteRequest
from .timeline import Timeline


def on_fading_weights(timeline: Timeline, alphas: tuple[float, ...]) -> list[str]:
    """Return a note if the flows have different weights, and these will have no effect at α = ∞."""
    is_plain = timeline.scenario.weighting == "plain"
    if math.inf in alphas and is_plain and weights_differ(timeline):
        return ['Plain weights have no effect at α = ∞; for weighted max-min, set weighting = "share".']
    return []


def weights_differ(timeline: Timeline) -> bool:
    """Return whether the flows do not all have the same weight."""
    return bool(np.ptp(timeline.weights))


def on_routing(timeline: Timeline) -> list[str]:
    """Return notes on paths that the routing leaves idle, and on flows to which it does not apply."""
    requests = timeline.route_requests[: len(timeline.flows)]
    routed = [request for request in requests if not request.given]
    if timeline.scenario.routing == "shortest":
        return _on_idle_ties(timeline, routed)

    notes = []
    with_own_paths = len(requests) - len(routed)
    if with_own_paths:
        notes.append(f"Flows that keep their own paths, whatever the routing: {with_own_paths:,}.")
    return notes + kinds.routing_notes(timeline)


def _on_idle_ties(timeline: Timeline, requests: list[RouteRequest]) -> list[str]:
    """Return a note if these flows could take other paths of the same cost, over links that are idle."""
    if not requests:
        return []
    used_links: set[int] = set()
    for route in timeline.phases[0].routes:
        used_links.update(route)
    idle_count = timeline.graph.idle_ties(requests, used_links)
    if not idle_count:
        return []
    return [
        f"Ties between equally cheap paths all go one way, which leaves {idle_count:,} directed links on "
        "the others idle; --routing ecmp or --routing multipath uses them."
    ]
