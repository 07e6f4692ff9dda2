"""What a scale, a dilation or this machine's coarse delays would make untrue about a run.

A scale divides rates and sizes, and keeps times. It is exact for traffic that behaves like a fluid.
A dilation divides rates and stretches times, and keeps every packet. It is exact but for the kernel's timers.
"""

from dataclasses import replace

import numpy as np

from fairwire.controller.loads import PASSING_SECONDS
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.topologies.model import KERNEL_PREFIX
from fairwire.topologies.transfers.channels import frame_bits
from fairwire.topologies.units import format_time

from . import effort
from .effort import FRAME_BITS
from .job import Job

FLUID_FRAMES = 32  # a queue or a transfer of fewer frames does not behave like a fluid
SMALL_TRANSFERS = 0.05  # of all, that may shrink below that
SAMPLED_TRANSFERS = 200
TIMING_ERROR = 0.1  # the most that the machine's own latency may change a rate or a transfer's time
MOST_ADDED_SLOWDOWN = 0.2  # by that latency, to the mean. It is a tenth of a usual mean slowdown
SHORTEST_TCP_QUEUE_SECONDS = 0.001  # the shaper lets a burst of this length through
FIRST_TIMEOUT_SECONDS = 0.95  # TCP sends its SYN again after a second, and no setting changes that
CLOCKED_BY_ACKS = ("reno",)  # other algorithms follow the real clock, which no dilation stretches


def distortions(job: Job) -> list[str]:
    """Each thing that is untrue of the user's network, at the job's scale and dilation."""
    return [*of_scale(job), *of_dilation(job), *of_timing(job)]


def of_scale(job: Job) -> list[str]:
    if job.scale == 1:
        return []
    scaled = f"at a scale of {job.scale:g}"
    found = [
        f"{KERNEL_PREFIX}{name} counts packets, so it behaves differently {scaled}" for name in _kernels(job)
    ]
    links = job.timeline.graph.links
    used = [(links[i].link, capacity) for i, capacity in job.widest_by_link.items()]
    if any(link.loss for link, _ in used):
        found.append(f"random loss strikes single packets, and their number changes {scaled}")
    frames = [link.queue_seconds(capacity) * capacity / FRAME_BITS for link, capacity in used if link.queue]
    if frames and min(frames) / max(job.scale, 1) < FLUID_FRAMES:
        found.append(
            f"a queue of {min(frames):.3g} frames holds {max(min(frames) / job.scale, 1):.3g} {scaled}"
        )
    sizes = job.timeline.channels.sample(SAMPLED_TRANSFERS).bytes / wire.MAX_FRAME
    if len(sizes) and (small := np.mean(sizes / max(job.scale, 1) < FLUID_FRAMES)) > SMALL_TRANSFERS:
        found.append(f"{small:.0%} of the transfers are only a few frames, whose number changes {scaled}")
    return found


def of_dilation(job: Job) -> list[str]:
    if job.dilation == 1:
        return []
    unstretched = f"which a dilation of {job.dilation:g} does not stretch"
    found = [
        f"{KERNEL_PREFIX}{name} follows the real clock, {unstretched}"
        for name in _kernels(job)
        if name not in CLOCKED_BY_ACKS
    ]
    delays = effort.path_delays(job.timeline, job.timeline.phases[0])[effort.subflows_in_tcp(job)]
    if _kernels(job) and 2 * delays.max() < FIRST_TIMEOUT_SECONDS <= 2 * delays.max() * job.dilation:
        found.append(f"a round trip outlasts TCP's first timeout, {unstretched}")
    return found


def of_timing(job: Job) -> list[str]:
    """Endless paced flows get the same rates at any delay. TCP and transfers do not."""
    phase = job.timeline.phases[0]
    extra = effort.extra_round_trips(job.timeline, phase, job.dilation)
    added = f"this machine adds about {_roughly(extra.max())} to a round trip"
    found = []
    if _kernels(job):
        round_trips = 2 * effort.path_delays(job.timeline, phase)
        kept = _tcp_rates(job, round_trips + extra) / _tcp_rates(job, round_trips)
        if np.nanmin(kept[effort.subflows_in_tcp(job) & (round_trips > 0)], initial=1) < 1 - TIMING_ERROR:
            found.append(f"{added}, which slows TCP")
        if job.queue_seconds.min() * job.dilation < SHORTEST_TCP_QUEUE_SECONDS:
            found.append(f"a queue of {_roughly(job.queue_seconds.min())} is shorter than the shaper's burst")
    if extra.max() / 2 > TIMING_ERROR * mean_transfer_seconds(job):
        found.append(f"{added}, which is much of a transfer's time")
    elif not _kernels(job):  # its own queues delay small transfers far more than the machine does
        # The senders' bursts keep a short queue on a busy link, and a small transfer waits behind it.
        wait = extra.max() / 2 + PASSING_SECONDS / job.dilation
        alone = _alone_seconds(job)
        if len(alone) and (added_slowdown := np.mean(wait / alone)) > MOST_ADDED_SLOWDOWN:
            found.append(
                f"small transfers wait about {_roughly(wait)} longer on this machine, "
                f"which adds about {added_slowdown:.1f} to the mean slowdown"
            )
    return found


def mean_transfer_seconds(job: Job) -> float:
    """On an empty network; infinite if there are no transfers."""
    seconds = _alone_seconds(job)
    return float(seconds.mean()) if len(seconds) else np.inf


def _alone_seconds(job: Job) -> Array:
    """What each of a sample of the transfers takes on an empty network."""
    timeline = job.timeline
    transfers = timeline.channels.sample(SAMPLED_TRANSFERS)
    phase = timeline.phases[0]
    subflows = timeline.subflows_of(transfers)
    with np.errstate(divide="ignore"):
        sending = frame_bits(transfers.bytes) / phase.paths.ceiling(phase.capacity)[subflows]
    return sending + effort.path_delays(timeline, phase)[subflows]


def way_to_slow_down(job: Job) -> str:
    """Advice for a run that the machine could not carry. It never names a flag that would distort."""
    if job.dilation == 1 and not of_scale(replace(job, scale=2 * job.scale)):
        return f"lower the rates with --scale {2 * job.scale:g}"
    if not of_dilation(replace(job, dilation=2 * job.dilation)):
        slower = f"--dilation {2 * job.dilation * max(job.scale, 1):g}"
        return f"slow the run down with {slower}" + " in place of the scale" * (job.scale != 1)
    return (
        "lower the scenario's capacities, or use a faster machine, since no flag slows this TCP down exactly"
    )


def remedy(job: Job) -> str:
    """What to change about a run that is distorted."""
    if effort.machine_load(job) <= 1 and not distortions(replace(job, scale=1, dilation=1)):
        return "use --scale 1 and --dilation 1"
    if set(_kernels(job)) - set(CLOCKED_BY_ACKS):
        return "use tcp-reno, which a dilation keeps exact, or links that are slower and longer"
    if of_dilation(replace(job, dilation=max(effort.machine_load(job, dilated=True), job.dilation, 2))):
        return "use links that are slower or shorter, or a faster machine"
    return "give a shorter duration, so that a dilation fits, or set --dilation yourself and wait for it"


def _roughly(seconds: float) -> str:
    return format_time(float(f"{seconds:.2g}"))


def _kernels(job: Job) -> list[str]:
    """The kernel's algorithms that set some flow's rate."""
    return sorted({method.transport.congestion for method in job.methods if not method.rule} - {""})


def _tcp_rates(job: Job, round_trips: Array) -> Array:
    """By subflow: about what one Reno flow gets alone on its path."""
    phase = job.timeline.phases[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        # With a queue of this part of its round trip, a halved window leaves the link partly idle.
        queue = np.minimum(job.queue_seconds[: len(round_trips)] / round_trips, 1)
        full = phase.paths.ceiling(phase.capacity) * 3 * (1 + queue) ** 2 / (4 * (1 + queue + queue**2))
    return np.fmin(full, effort.reno_rates(round_trips, effort.path_losses(job.timeline, phase)))
