"""Whether the machine kept up with a run on packets, by the run's own counters."""

import numpy as np

from fairwire.emulation.messages import Counts
from fairwire.protocol import wire
from fairwire.topologies.units import format_time

from ..planning import distortion, effort
from ..planning.job import Job

RECONNECT_SECONDS = 0.5
LATE_ROUNDS = 0.2
PACING_LAG = 0.01
STRAY_DROPS = 0.002  # of all packets
TCP_STRAY_DROPS = 0.1  # of those that links lost: every single loss slows TCP down
SATURATED = 0.9  # of a processor
STOLEN = 0.1


def strain(job: Job, counts: Counts) -> list[str]:
    """Why the machine did not keep up, and what to change; nothing if it did."""
    causes = [*_late_senders(job, counts), *_stray_drops(job, counts), *_full_switch(job, counts)]
    rounds = _timed_out_rounds(job, counts) if job.declared else _missed_rounds(job, counts)
    if not (rounds or causes):
        return []
    if counts.stolen > STOLEN:
        causes.append(f"the hypervisor kept {counts.stolen:.0%} of the processor time")
    advice = distortion.way_to_slow_down(job)
    if rounds:
        advice = f"use --round-length {format_time(2 * job.round_seconds)}, or {advice}"
    return [f"{', and '.join([*rounds, *causes])}: {advice}"]


def _missed_rounds(job: Job, counts: Counts) -> list[str]:
    controlled = sum(end - phase.start for phase, end in job.phases if phase.controller)
    reconnecting = RECONNECT_SECONDS / job.dilation
    controlled -= sum(
        min(reconnecting, end - phase.start) for phase, end in job.phases if phase.controller_restarted
    )
    done = (counts.rounds + 2) * job.round_seconds
    if not job.rules or done >= controlled * (1 - LATE_ROUNDS):
        return []
    return [f"the controller missed {1 - done / controlled:.0%} of its rounds"]


def _timed_out_rounds(job: Job, counts: Counts) -> list[str]:
    """Lock step gives the same rates at any pace, unless its rounds time out."""
    faults = any(phase.price_loss or phase.dead for phase, _ in job.phases)
    if faults or counts.timeouts <= LATE_ROUNDS * counts.rounds:
        return []
    return [f"{counts.timeouts / counts.rounds:.0%} of the rounds timed out before every flow had declared"]


def _late_senders(job: Job, counts: Counts) -> list[str]:
    not_yet_due = wire.MAX_FRAME * counts.owed.shape[1] * len(job.phases)  # one frame of each sender
    owed = np.nansum(counts.owed)
    sent = np.nansum(counts.sent) + not_yet_due
    return (
        [f"the senders fell {1 - sent / owed:.1%} behind their rates"]
        if sent < owed * (1 - PACING_LAG)
        else []
    )


def _stray_drops(job: Job, counts: Counts) -> list[str]:
    allowed = STRAY_DROPS * counts.arrived.packets.sum()
    if effort.subflows_in_tcp(job).any():
        allowed = min(allowed, TCP_STRAY_DROPS * max(counts.link_drops.sum(), counts.retransmits.sum()))
    return (
        [f"{counts.stray_drops:,} packets were dropped outside the links"]
        if counts.stray_drops > allowed
        else []
    )


def _full_switch(job: Job, counts: Counts) -> list[str]:
    if counts.throttle < 1:
        return [f"the machine could carry only {counts.throttle:.0%} of the capacities at times"]
    # TCP slows down to what the switch can forward, and need lose nothing on the way.
    if counts.busiest > SATURATED and effort.subflows_in_tcp(job).any() and not job.declared:
        return [f"forwarding took {counts.busiest:.0%} of a processor, so it may have been TCP's bottleneck"]
    return []
