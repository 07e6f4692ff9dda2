"""Check a run against what no network can do. It is the same for packets and for the simulator."""

import numpy as np

from ..backends.trace import Trace
from . import transfers

RATE_TOLERANCE = 0.02  # the part of its capacity by which a link may seem too fast
LOSS_TOLERANCE = 0.25  # of what was lost, since the flows and the links are not read at one moment
SPURIOUS_LOSS = 0.005  # of what was sent; TCP sends that much again without need
CHANCE_DEVIATIONS = 4  # the standard deviations by which random losses may differ from their expected number


def violations(trace: Trace) -> list[str]:
    """Return a sentence for each law that the run broke."""
    return [
        *_links_beyond_capacity(trace),
        *transfers.beating_the_wire(trace),
        *_unexplained_losses(trace),
    ]


def _links_beyond_capacity(trace: Trace) -> list[str]:
    """Name a link that delivered more than its capacity in some phase.

    What was already on its way as the measuring began may arrive on top of that capacity.
    """
    job = trace.job
    capacities = [phase.capacity for phase, _ in job.phases]
    widest = np.max(capacities, axis=0)
    queue_ms = np.nan_to_num(trace.series["queue_ms"])
    longest_waits = queue_ms.max(axis=0) / 1e3
    for number, (phase, _) in enumerate(job.phases):
        path_waits = phase.paths.sum(longest_waits)
        path_delays = job.timeline.path_delays(phase)
        journey_seconds = (path_waits + path_delays).max()
        measured_seconds = trace.measured_seconds(number).sum()
        if measured_seconds <= 2 * (journey_seconds + job.round_seconds):
            continue  # most of what arrived was sent in another phase

        subflow_mbps = trace.mean(number, trace.subflow_mbps)
        delivered = phase.paths.carried(subflow_mbps) * 1e6
        head_start_seconds = journey_seconds + 2 * job.pacing_seconds
        bits_on_the_way = widest * head_start_seconds + 2 * trace.burst_bits
        tolerated = phase.capacity * (1 + RATE_TOLERANCE)
        possible = tolerated + bits_on_the_way / measured_seconds
        link = int(np.argmax(delivered / possible))
        if delivered[link] > possible[link]:
            source, target = job.timeline.graph.ends[link]
            load = delivered[link] / phase.capacity[link]
            return [f"the link from {source!r} to {target!r} delivered {load:.0%} of its capacity"]
    return []


def _unexplained_losses(trace: Trace) -> list[str]:
    """Say so if what the flows lost is not what the links dropped, unless a link or an agent went down."""
    for phase, _ in trace.job.phases:
        if phase.down or phase.dead or phase.restarted:
            return []
    losses = trace.losses
    by_links = losses.dropped + losses.random
    margin = LOSS_TOLERANCE * by_links + SPURIOUS_LOSS * losses.sent
    if trace.job.on_packets:
        # Losses that come in bursts are fewer draws of chance, and their lengths vary too.
        longest_burst = max(link.loss_burst or 1 for link in trace.job.timeline.scenario.links)
        variance = losses.random * (2 * longest_burst - 1)
        margin += CHANCE_DEVIATIONS * np.sqrt(variance)
    least = by_links - losses.unknown - margin
    most = by_links + margin
    if least <= losses.lost <= most:
        return []
    lost = losses.lost / losses.sent
    dropped = by_links / losses.sent
    return [f"the flows lost {lost:.1%} of what they sent, but the links dropped {dropped:.1%}"]
