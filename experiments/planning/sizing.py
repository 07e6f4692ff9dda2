"""Fit a scenario to this machine: the length of a round, the pace of the senders, and what cannot be done."""

import functools
import math

import numpy as np

from fairwire.emulation import machine
from fairwire.fairness import InputError
from fairwire.protocol import wire
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.units import format_rate

from .job import Job

MAX_SWITCHES = 300
MAX_FLOWS = 2000
SLOWEST_LINK = 10e3  # bit/s on the wire
FASTEST_LINK = 1e13
SIMULATED_ROUND = 0.025
SHORTEST_ROUND = 0.0125
ROUNDS_PER_TRANSFER, MOST_ROUNDS = 10, 2_000_000  # on fast links, a simulation shortens its rounds to suit
# What a round costs an ordinary machine, with room to spare, in seconds.
POLLING_A_SWITCH, PRICING_A_FLOW, FORWARDING_A_FRAME = 1.2e-3, 40e-6, 40e-6
DECLARED_ROUND = 0.5e-3
DECLARING_AN_AGENT = 0.8e-3
USE_SIMULATOR = "use --backend simulate"


def feedback_delay(timeline: Timeline, with_links: bool) -> float:
    """The longest that the scenario, as it starts, makes a price wait for its effect."""
    first = timeline.totals[0]
    slowest_agent = max(first.phase.periods.values(), default=0)
    return first.path_delay * with_links + first.phase.price_delay + slowest_agent / 2


def packet_round(timeline: Timeline, dilation: float) -> float:
    """Long enough to poll every switch, and for the rule to see the effect of its last steps."""
    work = _polling_seconds(len(timeline.graph.nodes), len(timeline.subflows.owner))
    least = feedback_delay(timeline, with_links=True) / 2
    on_wire = max(least * dilation, work * machine.slowness() / machine.speed())
    return _doubled(SHORTEST_ROUND, on_wire) / dilation


def simulated_round(timeline: Timeline, declared: bool, duration: float) -> float:
    """With measured loads, it is the round that packets get on an ordinary machine, for equal gains.

    It suits the scenario as it starts, so that what happens later cannot change the start of a run.
    """
    least = feedback_delay(timeline, with_links=not declared) / 2
    transfer = transfer_seconds(timeline, timeline.opens.min())
    if declared or transfer < SIMULATED_ROUND:  # packets would be dilated for such quick transfers
        suited = float(f"{max(transfer / ROUNDS_PER_TRANSFER, duration / MOST_ROUNDS):.1g}")
        return max(min(SIMULATED_ROUND, suited), least)
    switches = min(len(timeline.graph.nodes), MAX_SWITCHES)
    work = _polling_seconds(switches, min(timeline.totals[0].flows, MAX_FLOWS))
    return _doubled(SHORTEST_ROUND, max(least, work))


def _polling_seconds(switches: int, subflows: int) -> float:
    return max(POLLING_A_SWITCH * switches + PRICING_A_FLOW * subflows, SHORTEST_ROUND)


def transfer_seconds(timeline: Timeline, known_at: float) -> float:
    """How long a typical transfer takes on a typical link; infinite if none has begun by that time."""
    return timeline.channels.typical_bits(known_at) / float(np.median(timeline.graph.capacity))


def free_round_length(timeline: Timeline) -> float:
    """About how long a round with declared loads takes on packets, when it goes as fast as it can."""
    agents = len(set(timeline.sources))
    work = DECLARED_ROUND + DECLARING_AN_AGENT * agents + PRICING_A_FLOW * len(timeline.subflows.owner)
    return work * machine.slowness() / machine.speed()


def pacing_period(timeline: Timeline, round_seconds: float) -> float:
    """A round, unless there are too many flows for the switches to forward a frame of each in every one."""
    work = FORWARDING_A_FRAME * _switch_crossings(timeline)
    return _doubled(round_seconds, work * machine.slowness() / machine.speed())


@functools.lru_cache(maxsize=8)
def _switch_crossings(timeline: Timeline) -> int:
    """How many times a switch forwards, at most, when every flow sends one frame."""
    return max(sum(len(route) + 1 for route in phase.routes) for phase in timeline.phases)


def remarks() -> list[str]:
    """What this machine, as it is now, changes about a run."""
    notes = []
    if (share := machine.processor_share()) < 1:
        notes.append(
            f"Other work leaves about {share:.0%} of a processor, and only root may take priority over it; "
            "the rounds and the scale allow for that."
        )
    if machine.cores() < 2:
        notes.append("There is only one core to run on; the rounds and the rates allow for that.")
    return notes


def _doubled(start: float, least: float) -> float:
    """`start`, doubled until it is `least` or more."""
    return start * 2 ** math.ceil(math.log2(max(least / start, 1)))


def check_size(timeline: Timeline) -> None:
    hops = max(len(route) for phase in timeline.phases for route in phase.routes[: MAX_FLOWS + 1])
    for count, limit, what in (
        (len(timeline.graph.nodes), MAX_SWITCHES, "switches"),
        (len(timeline.scenario.links), 10 * MAX_SWITCHES, "links"),
        (len(timeline.traffic), MAX_FLOWS, "flows"),
        (len(timeline.subflows.owner), MAX_FLOWS, "paths"),
        (hops, wire.MAX_HOPS, "hops on one path"),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} cannot be emulated (the limit is {limit:,}); {USE_SIMULATOR}")


def check_rates(job: Job) -> None:
    timeline = job.timeline
    slowing = job.scale * job.dilation
    how = f"at a scale of {job.scale:g}" + f" and a dilation of {job.dilation:g}" * (job.dilation != 1)
    if (slowest := job.narrowest / slowing) < SLOWEST_LINK:
        flag = "--scale" if job.dilation == 1 else "--dilation"
        raise InputError(
            f"{how} the narrowest link in use would carry {format_rate(slowest, 3)}/s, "
            f"too little to measure; {USE_SIMULATOR}, or a smaller {flag}"
        )
    capacities = np.array([phase.capacity for phase in timeline.phases])
    if capacities.min() / slowing < 1e3 or capacities.max() / slowing > FASTEST_LINK:
        raise InputError(f"tc cannot shape links of these speeds {how}; {USE_SIMULATOR}")
    for directed, capacity in zip(timeline.graph.links, capacities.min(axis=0), strict=True):
        link = directed.link
        least = wire.MAX_FRAME * 8 / capacity
        if link.queue and link.queue.seconds(capacity) < least * (1 - 1e-9):
            raise InputError(
                f"the link from {link.source!r} to {link.target!r}: a queue of {link.queue} holds "
                "less than one frame; give it 1 packet or more"
            )
