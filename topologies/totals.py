"""The few totals of a network that a rule may be told, such as n, m and ρ, as time goes by.

Each holds only what has happened up to its moment. A flow counts from its start, and a link from the time
at which a flow first crosses it. Totals never shrink, so a flow that leaves disturbs no other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness.paths import Array

from .phases import Phase

if TYPE_CHECKING:
    from .timeline import Timeline


@dataclass(frozen=True)
class Totals:
    """What is known of the network and its flows at one moment."""

    start: float  # they hold from then on
    phase: Phase
    flows: int  # the most paths that have been in use at once
    links: int  # how many have been crossed
    widest: float  # the largest capacity that those have had, in bit/s
    narrowest: float  # and the smallest
    hops: int  # of the longest path that has been in use
    lightest: float  # the smallest weight of a flow that has begun
    heaviest: float  # and the largest
    paths: dict[str | None, int]  # the most that one flow has, by the rule that it names
    path_delay: float  # the longest of a path that is in use now, in seconds


def totals_over_time(timeline: "Timeline") -> Iterator[Totals]:
    """Yield the totals at each moment when they may change.

    The first are those of the moment at which a flow first sends, and they hold from time 0.
    """
    phase_starts = np.array([phase.start for phase in timeline.phases])
    moments = _moments_of_change(timeline, phase_starts).tolist()

    was_crossed = np.zeros(len(timeline.graph.ends), bool)
    most_flows = 1
    most_hops = 1
    widest = 0.0
    narrowest = np.inf
    for moment in moments:
        phase_number = phase_starts.searchsorted(moment, "right") - 1
        phase = timeline.phases[phase_number]
        has_begun = timeline.opens <= moment
        is_open = has_begun & (moment < timeline.closes)
        in_use = is_open[timeline.flow_subflows.owner]  # by subflow

        subflows_by_link = phase.paths.carried(in_use.astype(float))
        was_crossed |= subflows_by_link > 0
        capacities = timeline.graph.capacity_known_at(phase.capacity, moment)
        if was_crossed.any():
            capacities = capacities[was_crossed]
        widest = max(widest, float(capacities.max()))
        narrowest = min(narrowest, float(capacities.min()))
        most_flows = max(most_flows, int(in_use.sum()))
        most_hops = int(phase.paths.hops[in_use].max(initial=most_hops))
        weights = timeline.weights[has_begun]
        path_delays = timeline.path_delays(phase)[in_use]
        is_first = moment == moments[0]
        yield Totals(
            start=0.0 if is_first else moment,
            phase=phase,
            flows=most_flows,
            links=max(int(was_crossed.sum()), 1),
            widest=widest,
            narrowest=narrowest,
            hops=most_hops,
            lightest=float(weights.min()),
            heaviest=float(weights.max()),
            paths=timeline.most_subflows_by_rule(has_begun),
            path_delay=float(path_delays.max(initial=0)),
        )


def _moments_of_change(timeline: "Timeline", phase_starts: Array) -> Array:
    """Return the times at which the totals may change, from the first traffic on."""
    moments = np.union1d(phase_starts, timeline.counted_openings())
    for trace in timeline.graph.traces.values():
        moments = np.union1d(moments, trace.times_of_new_extremes())
    first_traffic = timeline.opens.min()
    return moments[moments >= first_traffic]
