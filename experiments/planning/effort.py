"""How much of this machine a run's traffic needs, and how closely the machine can keep its delays."""

import functools
import math

import numpy as np

from fairwire.emulation import machine
from fairwire.fairness.paths import Array, Mask
from fairwire.protocol import wire
from fairwire.topologies.timeline import Phase, Timeline

from .job import Job

FRAME_BITS = 8 * wire.MAX_FRAME
BURSTINESS = 2  # times their mean load: what the switch must be able to carry of the workloads
HALVING_SWITCHES = 40  # with so many ports to look at for each batch, the userspace switch is half as fast
# What a frame costs, in passes through a switch.
WIREFILTER_COST = 1.2  # for each delayed or lossy link, on a kernel without netem
TCP_COST = 1.5  # times as much, for its acknowledgements
LOCK_STEP_COST = 1.5  # times as much, to leave time for rounds that go as fast as they can
TCP_PEAK = 2  # times its mean rate under random loss
RECEIVER_LATENESS_SECONDS = 0.01  # a socket's buffer must hold what arrives in this long
SWITCH_SECONDS = 0.15e-3  # that a frame usually takes to pass a switch


def machine_load(job: Job, dilated: bool = False) -> float:
    """The run's traffic at its real rates, over the most that this machine can forward.

    Under a dilation even the shortest delay is long enough to need a delay line.
    """
    timeline = job.timeline
    links = [directed.link for directed in timeline.graph.links]
    delayed = [
        bool(link.loss or machine.noticeable(link.delay) or (dilated and link.delay)) for link in links
    ]
    link_cost = 1 + WIREFILTER_COST * np.array(delayed) * (any(delayed) and not machine.has_netem())
    transport_cost = np.where(subflows_in_tcp(job), TCP_COST, 1)
    passes = fastest = 0.0  # frames a second
    for phase, max_min in zip(timeline.phases, _max_min_rates(timeline), strict=True):
        cost = (phase.paths.sum(link_cost) + 1) * transport_cost
        most = np.minimum(phase.paths.ceiling(phase.capacity), _tcp_limits(job, phase))
        offered = timeline.channels.offered(None)[timeline.flow_subflows.owner]
        rates = np.minimum(max_min, most)
        rates = np.where(offered > 0, np.minimum(rates, BURSTINESS * offered), rates)
        one_transfer = (most * cost)[offered > 0].max(initial=0)
        bits = max(rates @ cost, one_transfer) + 2 * phase.background.sum()
        passes = max(passes, bits / FRAME_BITS)
        fastest = max(fastest, phase.paths.carried(rates).max() / FRAME_BITS)
    ceiling = machine.packets_per_second() / (1 + len(timeline.graph.nodes) / HALVING_SWITCHES)
    buffered = machine.receive_buffer_bytes() / wire.FRAME_CHARGE / RECEIVER_LATENESS_SECONDS
    return max(passes / ceiling * (LOCK_STEP_COST if job.declared else 1), fastest / buffered)


def subflows_in_tcp(job: Job) -> Mask:
    in_tcp = np.array([bool(method.transport.congestion) for method in job.methods])
    return in_tcp[job.timeline.flow_subflows.owner]


def path_delays(timeline: Timeline, phase: Phase) -> Array:
    """By subflow, one way."""
    return phase.paths.sum(timeline.graph.delay)


def path_losses(timeline: Timeline, phase: Phase) -> Array:
    """By subflow: about the part of its frames that links are set to lose."""
    return np.minimum(phase.paths.sum(timeline.graph.loss), 1)


def extra_round_trips(timeline: Timeline, phase: Phase, dilation: float) -> Array:
    """By subflow: about what this machine adds to a round trip, in the scenario's seconds."""
    asked = np.array([machine.noticeable(delay * dilation) for delay in timeline.graph.delay.tolist()])
    extra = np.full(len(asked), 2 * SWITCH_SECONDS)
    if asked.any() and not machine.has_netem():  # wirefilter rounds up to milliseconds, and adds one
        rounded = np.ceil(asked * 1e3 - 1e-6) / 1e3
        extra += np.where(asked > 0, 2 * (rounded - asked) + 1e-3, 0)
    return (phase.paths.sum(extra) + 2 * SWITCH_SECONDS) / dilation


def reno_rates(round_trips: Array, losses: Array) -> Array:
    """The bit/s of Mathis's law, for a loss that does not come from a queue."""
    with np.errstate(divide="ignore"):
        return FRAME_BITS * math.sqrt(1.5) / (round_trips * np.sqrt(losses))


def _tcp_limits(job: Job, phase: Phase) -> Array:
    """By subflow: the most bit/s that the kernel's TCP will reach, however wide its links are."""
    timeline = job.timeline
    owner = timeline.flow_subflows.owner
    algorithms = np.array([method.transport.congestion * (not method.rule) for method in job.methods])[owner]
    round_trips = 2 * path_delays(timeline, phase)
    losses = path_losses(timeline, phase)
    with np.errstate(divide="ignore", invalid="ignore"):
        reno = reno_rates(round_trips, losses)
        cubic = np.fmax(reno, FRAME_BITS * 1.05 * (round_trips / losses) ** 0.75 / round_trips)  # RFC 9438
        under_loss = np.select([algorithms == "reno", algorithms == "cubic"], [reno, cubic], np.inf)
        # Slow start sends at most half of a transfer in its last round trip.
        slow_start = timeline.channels.lone_bits()[owner] / 2 / round_trips
    return np.minimum(TCP_PEAK * under_loss, np.where(algorithms != "", slow_start, np.inf))


@functools.lru_cache(maxsize=4)
def _max_min_rates(timeline: Timeline) -> list[Array]:
    """By phase and subflow, in bit/s."""
    return [timeline.target(phase, math.inf).subflow_rates * 1e6 for phase in timeline.phases]
