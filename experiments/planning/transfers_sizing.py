"""How long transfers take, and what they ask of a round, of a dilation and of this machine.

A scenario need not have transfers. Each function then returns a value that limits nothing, such as ∞ or 0.
"""

import math

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.transfers.channels import frame_bits
from fairwire.topologies.units import to_digits

from .job import Job

SAMPLED_TRANSFERS = 200  # of a workload that has no end, about this many stand for all
ROUNDS_PER_TRANSFER = 10  # that a rule should get while a typical transfer lasts
MOST_ROUNDS = 2_000_000  # a simulation shortens its rounds to suit its transfers, until it has this many
BURSTINESS = 2  # the switch must be able to carry this many times the workloads' mean load


def typical_seconds(timeline: Timeline, known_at: float) -> float:
    """Return how long a typical transfer takes on a typical link, or ∞ if none has begun by that time."""
    typical_bits = timeline.channels.typical_bits(known_at)
    typical_capacity = float(np.median(timeline.graph.capacity))
    return typical_bits / typical_capacity


def typical_seconds_at_start(timeline: Timeline) -> float:
    """Return how long a typical transfer takes, as far as is known when the first traffic is sent."""
    return typical_seconds(timeline, timeline.opens.min())


def suited_round(transfer_seconds: float, duration: float = 0.0) -> float:
    """Return the length of a simulated round that suits such transfers, to one significant digit."""
    seconds = max(transfer_seconds / ROUNDS_PER_TRANSFER, duration / MOST_ROUNDS)
    return to_digits(seconds, 1)


def alone_seconds(job: Job) -> Array:
    """Return what each of a sample of the transfers takes on an empty network."""
    timeline = job.timeline
    transfers = timeline.channels.sample(SAMPLED_TRANSFERS)
    subflows = timeline.subflows_of(transfers)
    phase = timeline.phases[0]
    with np.errstate(divide="ignore"):
        path_capacities = phase.paths.ceiling(phase.capacity)
        sending_seconds = frame_bits(transfers.bytes) / path_capacities[subflows]
    path_delays = timeline.path_delays(phase)
    return sending_seconds + path_delays[subflows]


def mean_seconds(job: Job) -> float:
    """Return the mean time of a transfer on an empty network, or ∞ if there are no transfers."""
    seconds = alone_seconds(job)
    if len(seconds) == 0:
        return math.inf
    return float(seconds.mean())


def expected_end(job: Job) -> float:
    """Return about when the last of a sample of the transfers ends, or 0 if there are no transfers."""
    transfer_seconds = mean_seconds(job)
    if not math.isfinite(transfer_seconds):
        return 0.0
    transfers = job.timeline.channels.sample(SAMPLED_TRANSFERS)
    last_start = transfers.start.max(initial=0)
    return last_start + 2 * transfer_seconds


def dilation_for_rounds(job: Job, shortest_round: float) -> float:
    """Return the least dilation that gives a rule enough rounds in each transfer, or 0 if any will do.

    No round can be shorter on the wire than `shortest_round`, so quick transfers must be stretched.
    """
    if not job.rules:
        return 0.0
    return ROUNDS_PER_TRANSFER * shortest_round / mean_seconds(job)


def limit_to_offered(timeline: Timeline, rates: Array) -> Array:
    """Return these bit/s of the subflows, with those of a workload cut down to what it brings in a burst."""
    offered = _offered_by_subflow(timeline)
    in_a_burst = np.minimum(rates, BURSTINESS * offered)
    return np.where(offered > 0, in_a_burst, rates)


def most_for_one_transfer(timeline: Timeline, by_subflow: Array) -> float:
    """Return the largest of these values among the workloads' subflows, or 0 if there are no workloads."""
    in_workload = _offered_by_subflow(timeline) > 0
    return by_subflow[in_workload].max(initial=0)


def _offered_by_subflow(timeline: Timeline) -> Array:
    """Return the mean bit/s that arrive in each subflow's channel, with every workload at once."""
    by_channel = timeline.channels.offered(None)
    return by_channel[timeline.flow_subflows.owner]


def slow_start_limits(timeline: Timeline, round_trips: Array) -> Array:
    """Return the most bit/s that TCP reaches on each subflow before its transfer is over.

    Slow start sends at most half of a transfer in its last round trip.
    """
    bits = timeline.channels.lone_bits()[timeline.flow_subflows.owner]
    with np.errstate(divide="ignore", invalid="ignore"):
        return bits / 2 / round_trips
