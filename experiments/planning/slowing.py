"""Choose how a network is slowed down for this machine: not at all, by a scale, or by a dilation."""

import math
from collections.abc import Iterator
from dataclasses import replace

from . import distortion, effort, sizing
from .job import Job
from .sizing import SLOWEST_LINK

# Parts of what the machine can forward.
TOLERATED = 0.7  # a run that needs more is slowed down
SCALED_TO = 0.25
DILATED_TO = 0.45  # higher, since a dilation costs the user's time
WORTH_A_TRY = 1.5  # the estimate is rough, so up to here the real rates are better than a sure distortion

COARSE_STEPS = (1, 2, 5)
FINE_STEPS = (1, 1.5, 2, 3, 5, 7)
SHORTEST_QUEUE_SECONDS = 0.006  # on the wire; a shorter one overflows with the senders' own bursts
LONGEST_RUN_SECONDS = 300  # that a dilation may make a run last, unless the user asks for it
LONGEST_DELAY_SECONDS = 1.0  # of a path on the wire
MOST_DILATION = 1e7


def choose(job: Job, stated_seconds: float, may_dilate: bool = True) -> Job:
    """The job with the first way that this machine can carry, and that distorts nothing.

    If there is no such way, it gets the quickest that the machine can carry. `stated_seconds` is the duration
    that the user has set, if any.
    """
    load = effort.machine_load(job)
    scaled = replace(job, scale=_scale_for(job, load))
    if not distortion.distortions(scaled) and _queues_are_long(scaled):
        return scaled
    if load <= TOLERATED and not distortion.distortions(job) and _queues_are_long(job):
        return job if job.narrowest >= SLOWEST_LINK else scaled
    if may_dilate and (dilated := _dilated(job, stated_seconds)):
        return dilated
    if not distortion.distortions(scaled):
        return scaled
    return job if load <= WORTH_A_TRY and job.narrowest >= SLOWEST_LINK else scaled


def _queues_are_long(job: Job) -> bool:
    return bool(job.queue_seconds.min() * job.dilation >= SHORTEST_QUEUE_SECONDS * (1 - 1e-9))


def _scale_for(job: Job, load: float) -> float:
    """What to divide every rate by. It is below 1 for links that are too slow to measure well."""
    if not load or (load <= TOLERATED and (job.narrowest >= 20 * SLOWEST_LINK or load >= SCALED_TO)):
        return 1.0
    steps = list(_steps(COARSE_STEPS, load, 1000 * load))
    aimed = next(scale for scale in steps if load / scale <= SCALED_TO)
    # Rather work the machine harder than make a link too slow to measure.
    fitting = [
        scale for scale in steps if load / TOLERATED <= scale <= min(aimed, job.narrowest / SLOWEST_LINK)
    ]
    return max(fitting, default=aimed)


def _dilated(job: Job, stated_seconds: float) -> Job | None:
    """The job under the least dilation that suits it in every way, or else the best that is exact at all."""
    load = effort.machine_load(job, dilated=True)
    # A rule needs some rounds in each transfer, and a round cannot be shorter on the wire.
    transfer = distortion.mean_transfer_seconds(job) if job.rules else math.inf
    for_rounds = sizing.ROUNDS_PER_TRANSFER * sizing.SHORTEST_ROUND / transfer
    exact = None
    for dilation in _steps(FINE_STEPS, max(load / TOLERATED, 1.5), _most_dilation(job, stated_seconds)):
        dilated = replace(job, dilation=dilation)
        if distortion.distortions(dilated):
            continue
        exact = dilated
        if load / dilation <= DILATED_TO and dilation >= for_rounds and _queues_are_long(dilated):
            break
    return exact


def _most_dilation(job: Job, stated_seconds: float) -> float:
    timeline = job.timeline
    last_transfer = timeline.channels.sample(distortion.SAMPLED_TRANSFERS).start.max(initial=0)
    transfer = distortion.mean_transfer_seconds(job)
    known_seconds = max(timeline.phases[-1].start, last_transfer + 2 * transfer if transfer < math.inf else 0)
    longest_delay = max(effort.path_delays(timeline, phase).max() for phase in timeline.phases)
    limits = [MOST_DILATION, job.narrowest / SLOWEST_LINK]
    if seconds := stated_seconds or known_seconds:
        limits.append(LONGEST_RUN_SECONDS / seconds)
    if longest_delay:
        limits.append(LONGEST_DELAY_SECONDS / longest_delay)
    return min(limits)


def _steps(digits: tuple[float, ...], least: float, most: float) -> Iterator[float]:
    """The round numbers between these two, in rising order."""
    for power in range(math.floor(math.log10(least)), math.ceil(math.log10(max(most, least))) + 1):
        numbers = (float(f"{digit}e{power}") for digit in digits)
        yield from (number for number in numbers if least <= number <= most)
