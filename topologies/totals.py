"""The few totals of a network that a rule may be told, such as n, m and ρ, as time goes by.

Each holds only what has happened up to its moment. A flow counts from its start, and a link from the time
at which a flow first crosses it. Totals never shrink, so a flow that leaves disturbs no other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness.paths import Array, Mask

if TYPE_CHECKING:
    from .timeline import Phase, Timeline

EXACT_CHANNELS = 200  # each of the first so many channels makes new totals as it opens,
CHANNEL_GROWTH = 1.1  # and after them, only each growth by this factor does


@dataclass(frozen=True)
class Totals:
    start: float  # they hold from then on
    phase: "Phase"
    flows: int  # the most paths that have been in use at once
    links: int
    widest: float  # bit/s
    narrowest: float
    hops: int
    lightest: float
    heaviest: float
    paths: dict[str | None, int]  # the most that one flow has, by the rule that it names
    path_delay: float  # the longest of a path that is in use now, in seconds


def totals_over_time(timeline: "Timeline") -> Iterator[Totals]:
    """The first are those of the moment at which a flow first sends, and they hold from time 0."""
    owner = timeline.flow_subflows.owner
    starts = np.array([phase.start for phase in timeline.phases])
    link_delays = timeline.graph.delay
    used = np.zeros(len(link_delays), bool)
    flows = hops = 1
    widest = 0.0
    narrowest = np.inf
    for number, moment in enumerate(_moments(timeline, starts).tolist()):
        phase = timeline.phases[starts.searchsorted(moment, "right") - 1]
        begun = timeline.opens <= moment
        in_use = (begun & (moment < timeline.closes))[owner]
        used |= phase.paths.carried(in_use.astype(float)) > 0
        capacity = phase.capacity[used] if used.any() else phase.capacity
        widest = max(widest, float(capacity.max()))
        narrowest = min(narrowest, float(capacity.min()))
        flows = max(flows, int(in_use.sum()))
        hops = int(phase.paths.hops[in_use].max(initial=hops))
        yield Totals(
            start=moment if number else 0.0,
            phase=phase,
            flows=flows,
            links=max(int(used.sum()), 1),
            widest=widest,
            narrowest=narrowest,
            hops=hops,
            lightest=float(timeline.weights[begun].min()),
            heaviest=float(timeline.weights[begun].max()),
            paths=_most_paths(timeline, begun),
            path_delay=float(phase.paths.sum(link_delays)[in_use].max(initial=0)),
        )


def _moments(timeline: "Timeline", phase_starts: Array) -> Array:
    """The times at which the totals may change, from the first traffic on."""
    openings = np.sort(timeline.opens[timeline.finite])
    ranks = []
    rank = 0
    while rank < len(openings):
        ranks.append(rank)
        rank = rank + 1 if rank < EXACT_CHANNELS else round(rank * CHANNEL_GROWTH)
    moments = np.union1d(phase_starts, openings[ranks])
    return moments[moments >= timeline.opens.min()]


def _most_paths(timeline: "Timeline", begun: Mask) -> dict[str | None, int]:
    most: dict[str | None, int] = {}
    counts = timeline.flow_subflows.size
    for j in np.flatnonzero(begun & timeline.splits).tolist():
        rule = timeline.flows[j].rule
        most[rule] = max(most.get(rule, 1), int(counts[j]))
    return most
