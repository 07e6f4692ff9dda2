"""What a scale, or this machine's own latency, would make untrue about a run's transfers."""

import numpy as np

from fairwire.controller.loads import PASSING_SECONDS
from fairwire.protocol import wire

from . import transfers_sizing
from .job import Job
from .tolerances import FLUID_FRAMES, TIMING_ERROR, describe_latency, format_roughly

SMALL_TRANSFERS = 0.05  # the part of all transfers that may shrink below FLUID_FRAMES
MOST_ADDED_SLOWDOWN = 0.2  # that the machine may add to the mean slowdown; it is a tenth of a usual one


def of_scale(job: Job) -> list[str]:
    """Return a message if too many transfers are only a few frames at the job's scale."""
    transfers = job.timeline.channels.sample(transfers_sizing.SAMPLED_TRANSFERS)
    frames = transfers.bytes / wire.MAX_FRAME
    if len(frames) == 0:
        return []
    scaled_frames = frames / max(job.scale, 1)
    small_part = np.mean(scaled_frames < FLUID_FRAMES)
    if small_part > SMALL_TRANSFERS:
        return [
            f"{small_part:.0%} of the transfers are only a few frames, "
            f"whose number changes at a scale of {job.scale:g}"
        ]
    return []


def of_timing(job: Job, extra_round_trip: float, has_kernel_tcp: bool) -> list[str]:
    """Return a message if the seconds that this machine adds to a round trip delay transfers too much."""
    extra_one_way = extra_round_trip / 2
    if extra_one_way > TIMING_ERROR * transfers_sizing.mean_seconds(job):
        return [f"{describe_latency(extra_round_trip)}, which is much of a transfer's time"]
    if has_kernel_tcp:  # its own queues delay small transfers far more than the machine does
        return []

    alone_seconds = transfers_sizing.alone_seconds(job)
    if len(alone_seconds) == 0:
        return []
    # The senders' bursts keep a short queue on a busy link, and a small transfer waits behind it.
    wait_seconds = extra_one_way + PASSING_SECONDS / job.dilation
    added_slowdown = np.mean(wait_seconds / alone_seconds)
    if added_slowdown > MOST_ADDED_SLOWDOWN:
        return [
            f"small transfers wait about {format_roughly(wait_seconds)} longer on this machine, "
            f"which adds about {added_slowdown:.1f} to the mean slowdown"
        ]
    return []
