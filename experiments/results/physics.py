"""Check a run against what no network can do. It is the same for packets and for the simulator."""

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.topologies.transfers.channels import frame_bits

from ..backends.trace import Trace
from ..planning import effort

RATE_TOLERANCE = 0.02
TIME_TOLERANCE = 0.05
CLOCK_SECONDS = 0.001  # on the wire: a delay line may be this early
LOSS_TOLERANCE = 0.25  # of what was lost, since the flows and the links are not read at one moment
SPURIOUS_LOSS = 0.005  # of what was sent; TCP sends that much again without need


def violations(trace: Trace) -> list[str]:
    """Each law that the run broke."""
    return [*_links_beyond_capacity(trace), *_transfers_beating_the_wire(trace), *_unexplained_losses(trace)]


def _links_beyond_capacity(trace: Trace) -> list[str]:
    """What was already on its way as the measuring began may arrive on top of a link's capacity."""
    job = trace.job
    widest = np.max([phase.capacity for phase, _ in job.phases], axis=0)
    longest_waits = np.nan_to_num(trace.series["queue_ms"]).max(axis=0) / 1e3
    for number, (phase, _) in enumerate(job.phases):
        journey = (phase.paths.sum(longest_waits) + effort.path_delays(job.timeline, phase)).max()
        seconds = trace.weights(number).sum()
        if seconds <= 2 * (journey + job.round_seconds):  # most of what arrived was sent in another phase
            continue
        delivered = phase.paths.carried(trace.mean(number, trace.subflow_mbps)) * 1e6
        on_the_way = widest * (journey + 2 * job.pacing_seconds) + 2 * trace.burst_bits
        possible = phase.capacity * (1 + RATE_TOLERANCE) + on_the_way / seconds
        link = int(np.argmax(delivered / possible))
        if delivered[link] > possible[link]:
            return [
                f"{_name(trace, link)} delivered {delivered[link] / phase.capacity[link]:.0%} of its capacity"
            ]
    return []


def _transfers_beating_the_wire(trace: Trace) -> list[str]:
    """No transfer can end before its bytes have crossed each link, and nor can those that share a link."""
    job = trace.job
    if not np.isfinite(trace.transfer_seconds).any():
        return []
    timeline = job.timeline
    first = job.phases[0][0]
    subflows = job.transfer_subflows
    routings = {phase.down: phase.routes for phase, _ in job.phases}.values()
    keeps_path = np.array([len(set(routes)) == 1 for routes in zip(*routings, strict=True)])
    checked = np.flatnonzero(np.isfinite(trace.transfer_seconds) & keeps_path[subflows])
    slack = CLOCK_SECONDS * job.on_packets / job.dilation * first.paths.hops.max()
    starts = job.transfers.start[checked]
    seconds = trace.transfer_seconds[checked] * (1 + TIME_TOLERANCE) + slack
    sent_by = starts + seconds - effort.path_delays(timeline, first)[subflows[checked]]
    bits = frame_bits(job.transfers.bytes[checked])
    by_link = first.paths.usage[subflows[checked]].T.tocsr()
    for link, capacity in job.widest_by_link.items():
        crossing = np.sort(by_link.indices[by_link.indptr[link] : by_link.indptr[link + 1]])
        burst = trace.burst_bits[link] / capacity
        early = _too_early(starts[crossing], bits[crossing] / capacity, sent_by[crossing] + burst)
        if early.any():
            name = job.transfers.name[checked[crossing[early.argmax()]]]
            return [f"a transfer of {name!r} ended sooner than {_name(trace, link)} allows"]
    return []


def _too_early(starts: Array, sending: Array, ends: Array) -> Mask:
    """Which transfers end before a link can have sent their own bytes, or all that began before them."""
    total = np.cumsum(sending)
    all_sent = total + np.maximum.accumulate(starts - (total - sending))
    busy_for = all_sent - starts
    return (ends < starts + sending) | (np.maximum.accumulate(ends) < all_sent - TIME_TOLERANCE * busy_for)


def _unexplained_losses(trace: Trace) -> list[str]:
    """What flows lost equals what links dropped, unless a link or an agent went down."""
    if any(phase.down or phase.dead or phase.restarted for phase, _ in trace.job.phases):
        return []
    losses = trace.losses
    by_links = losses.dropped + losses.random
    chance = 4 * np.sqrt(losses.random) * trace.job.on_packets
    margin = LOSS_TOLERANCE * by_links + SPURIOUS_LOSS * losses.sent + chance
    if by_links - losses.unknown - margin <= losses.lost <= by_links + margin:
        return []
    lost = losses.lost / losses.sent
    return [
        f"the flows lost {lost:.1%} of what they sent, but the links dropped {by_links / losses.sent:.1%}"
    ]


def _name(trace: Trace, link: int) -> str:
    source, target = trace.job.timeline.graph.ends[link]
    return f"the link from {source!r} to {target!r}"
