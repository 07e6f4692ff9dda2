"""Fit a scenario to this machine: the length of a round, the scale of the rates, and what cannot be done."""

import functools
import math

import numpy as np

from fairwire.emulation import machine
from fairwire.fairness import InputError
from fairwire.protocol import wire
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.transfers import Transfers
from fairwire.topologies.units import format_rate

MAX_SWITCHES = 300
MAX_FLOWS = 2000
SLOWEST_LINK = 10e3  # bit/s on the wire
FASTEST_LINK = 1e13
SIMULATED_ROUND = 0.025
SHORTEST_ROUND = 0.0125
ROUNDS_PER_TRANSFER, MOST_ROUNDS = 10, 2_000_000  # on fast links, a simulation shortens its rounds to suit
BURSTINESS = 2  # times their mean load: what the switch must be able to carry of the workloads
TOLERATED = 0.7  # of the switches' ceiling: a scenario that needs more is scaled
AIMED_AT = 0.25
# What a round costs an ordinary machine, with room to spare, in seconds.
POLLING_A_SWITCH, PRICING_A_FLOW, FORWARDING_A_FRAME = 1.2e-3, 40e-6, 40e-6
DECLARED_ROUND = 0.5e-3
DECLARING_AN_AGENT = 0.5e-3
HALVING_SWITCHES = 40  # with so many ports to look at for each batch, the userspace switch is half as fast
SKB_BYTES = 2304  # what a queued frame takes of a socket's buffer
USE_SIMULATOR = "use --backend simulate"


def feedback_delay(timeline: Timeline, with_links: bool) -> float:
    """The longest that the scenario, as it starts, makes a price wait for its effect."""
    first = timeline.totals[0]
    slowest_agent = max(first.phase.periods.values(), default=0)
    return first.path_delay * with_links + first.phase.price_delay + slowest_agent / 2


def round_length(timeline: Timeline, emulated: bool, duration: float = 0) -> float:
    """Long enough to poll every switch, and for the rule to see the effect of its last steps.

    It suits the scenario as it starts, so that what happens later cannot change the start of a run.
    """
    least = feedback_delay(timeline, emulated) / 2
    if not emulated:
        typical = transfer_seconds(timeline, timeline.opens.min()) / ROUNDS_PER_TRANSFER
        return max(min(SIMULATED_ROUND, float(f"{max(typical, duration / MOST_ROUNDS):.1g}")), least)
    work = max(
        POLLING_A_SWITCH * len(timeline.graph.nodes) + PRICING_A_FLOW * len(timeline.lanes.owner),
        SHORTEST_ROUND,
    )
    return _doubled(SHORTEST_ROUND, max(least, work * machine.slowness() / machine.processor_share()))


def transfer_seconds(timeline: Timeline, known_at: float) -> float:
    """How long a typical transfer takes on a typical link; infinite if none has begun by that time."""
    return timeline.channels.typical_bits(known_at) / float(np.median(timeline.graph.capacity))


def free_round_length(timeline: Timeline) -> float:
    """About how long a round with declared loads takes on packets, when it goes as fast as it can."""
    agents = len(set(timeline.sources))
    work = DECLARED_ROUND + DECLARING_AN_AGENT * agents + PRICING_A_FLOW * len(timeline.lanes.owner)
    return work * machine.slowness() / machine.processor_share()


def pacing_period(timeline: Timeline, round_seconds: float) -> float:
    """A round, unless there are too many flows for the switches to forward a frame of each in every one."""
    work = FORWARDING_A_FRAME * _switch_crossings(timeline)
    return _doubled(round_seconds, work * machine.slowness() / machine.processor_share())


@functools.lru_cache(maxsize=8)
def _switch_crossings(timeline: Timeline) -> int:
    """How many times a switch forwards, at most, when every flow sends one frame."""
    return max(sum(len(route) + 1 for route in phase.routes) for phase in timeline.phases)


def remarks(timeline: Timeline, scale: float, transfers: Transfers) -> list[str]:
    """What this machine, as it is now, changes about a run."""
    notes = []
    if (share := machine.processor_share()) < 1:
        notes.append(
            f"Other work leaves about {share:.0%} of a processor, and only root may take priority over it; "
            "the rounds and the scale allow for that."
        )
    if (
        scale > 1
        and (small := (transfers.bytes / scale < wire.MAX_FRAME) & (transfers.bytes > wire.MAX_FRAME)).any()
    ):
        notes.append(
            f"Sizes shrink with the scale, and {small.mean():.0%} of the transfers then fit in one frame: "
            "their times show the switch's latency more than the rule."
        )
    first, links = timeline.phases[0], timeline.scenario.links
    used = {i for route in first.routes for i in route}
    bits = max((links[i // 2].queue_seconds(first.capacity[i]) * first.capacity[i] for i in used), default=0)
    if (held := machine.send_buffer_limit() / SKB_BYTES) < bits / scale / 8 / wire.MAX_FRAME:
        notes.append(
            f"Without root, all queues together hold only {held:.0f} frames here (net.core.wmem_max), which "
            "matters for rules that fill them, such as TCP."
        )
    return notes


def _doubled(start: float, least: float) -> float:
    """`start`, doubled until it is `least` or more."""
    return start * 2 ** math.ceil(math.log2(max(least / start, 1)))


def choose_scale(timeline: Timeline) -> float:
    """What to divide every rate by. α-fair rates scale exactly, so only the units change."""
    bits = 0.0
    for phase in timeline.phases:
        rates, crossings = timeline.target(phase, math.inf).lane_rates * 1e6, phase.paths.hops + 1
        offered = timeline.channels.offered(None)[timeline.flow_lanes.owner]
        one_transfer = (phase.paths.ceiling(phase.capacity) * crossings)[offered > 0].max(initial=0)
        rates = np.where(offered > 0, np.minimum(rates, BURSTINESS * offered), rates)
        bits = max(bits, max(rates @ crossings, one_transfer) + 2 * phase.background.sum())
    ceiling = machine.packets_per_second() / (1 + len(timeline.graph.nodes) / HALVING_SWITCHES)
    need = bits / 8 / wire.MAX_FRAME / ceiling
    narrowest = _narrowest(timeline)
    if not need or (need <= TOLERATED and (narrowest >= 20 * SLOWEST_LINK or need >= AIMED_AT)):
        return 1.0
    decade = math.floor(math.log10(need))
    steps = [float(f"{step}e{power}") for power in range(decade, decade + 3) for step in (1, 2, 5)]
    aimed = next(scale for scale in steps if need / scale <= AIMED_AT)
    # Rather work the machine harder than make a link too slow to measure.
    fitting = [scale for scale in steps if need / TOLERATED <= scale <= min(aimed, narrowest / SLOWEST_LINK)]
    return max(fitting, default=aimed)


def check_size(timeline: Timeline) -> None:
    hops = max(len(route) for phase in timeline.phases for route in phase.routes[: MAX_FLOWS + 1])
    for count, limit, what in (
        (len(timeline.graph.nodes), MAX_SWITCHES, "switches"),
        (len(timeline.scenario.links), 10 * MAX_SWITCHES, "links"),
        (len(timeline.traffic), MAX_FLOWS, "flows"),
        (len(timeline.lanes.owner), MAX_FLOWS, "paths"),
        (hops, wire.MAX_HOPS, "hops on one path"),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} cannot be emulated (the limit is {limit:,}); {USE_SIMULATOR}")


def check_rates(timeline: Timeline, scale: float) -> None:
    if (slowest := _narrowest(timeline) / scale) < SLOWEST_LINK:
        raise InputError(
            f"at a scale of {scale:g} the narrowest link in use would carry {format_rate(slowest, 3)}/s, "
            f"too little to measure; {USE_SIMULATOR}, or a smaller --scale"
        )
    capacities = np.array([phase.capacity for phase in timeline.phases]) / scale
    if capacities.min() < 1e3 or capacities.max() > FASTEST_LINK:
        raise InputError(f"tc cannot shape links of these speeds at a scale of {scale:g}; {USE_SIMULATOR}")
    slowest_ways = capacities.min(axis=0).reshape(-1, 2).min(axis=1)
    for link, rate in zip(timeline.scenario.links, slowest_ways, strict=True):
        if link.queue and link.queue.seconds(rate * scale) < (least := wire.MAX_FRAME * 8 / rate) * (
            1 - 1e-9
        ):
            raise InputError(
                f"the link from {link.source!r} to {link.target!r}: a queue of {link.queue} holds "
                f"less than one frame on the wire, at a scale of {scale:g}; "
                f"give it {math.ceil(least * 1e4) / 10:g}ms or more"
            )


def _narrowest(timeline: Timeline) -> float:
    return min(
        min((p.capacity[i] for route in p.routes for i in route), default=np.inf) for p in timeline.phases
    )
