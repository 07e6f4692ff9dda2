"""What a user should know of a scenario's transfers before it runs."""

import math

from fairwire.fairness.paths import Array
from fairwire.topologies.model import MAX_PATHS
from fairwire.topologies.timeline import Phase
from fairwire.topologies.transfers.channels import LEAST_ALPHA
from fairwire.topologies.transfers.timeline import TransferTimeline
from fairwire.topologies.units import format_time

from .job import TransferJob
from .needs import suited_round

FULL_LOAD = 1 - 1e-9  # all of a link's capacity, with room for rounding errors


def on_transfers(timeline: TransferTimeline, alphas: tuple[float, ...], duration: float) -> list[str]:
    """Return the notes on the transfers of a run of this length, on packets or in the simulator."""
    notes = _on_overload(timeline, duration)
    notes += _on_late_starts(timeline, duration)
    notes += _on_few_paths(timeline)
    if min(alphas) < LEAST_ALPHA:
        notes.append(
            f"At α = 0 optima tie, so ideal times are those of α = {LEAST_ALPHA:g}, which "
            "shares ties evenly. A rule that breaks them otherwise may starve long paths."
        )
    return notes


def on_quick_transfers(job: TransferJob) -> list[str]:
    """Return a note if later transfers are quicker than a simulated round.

    A simulation's rounds suit its start, which may have no transfers.
    """
    transfer_seconds = job.needs.typical_seconds(job.duration)
    if transfer_seconds >= job.round_seconds:
        return []
    starts_with_transfers = job.needs.typical_seconds_at_start() < math.inf
    if starts_with_transfers:
        return []
    shorter_round = suited_round(transfer_seconds)
    return [
        "The later transfers may end within one round, before prices can answer them; "
        f"--round-length {format_time(shorter_round)} would suit them."
    ]


def _on_late_starts(timeline: TransferTimeline, duration: float) -> list[str]:
    """Return a note if some flows with a `size` start only after the run has ended."""
    late_count = 0
    for flow in timeline.scenario.flows:
        if flow.size and flow.start >= duration:
            late_count += 1
    if not late_count:
        return []
    end = format_time(duration)
    return [f"The run ends at {end}, before {late_count:,} of the transfers start."]


def _on_few_paths(timeline: TransferTimeline) -> list[str]:
    """Return a note if there are so many channels that each could get only some of its paths."""
    if timeline.scenario.routing == "shortest":
        return []
    path_counts = timeline.flow_subflows.size[timeline.channels.shared]
    most_paths = path_counts.max(initial=0)
    if most_paths < timeline.paths_per_channel or most_paths == MAX_PATHS:
        return []
    return [
        "With so many pairs of nodes, ECMP hashes the transfers of each pair onto at most "
        f"{timeline.paths_per_channel} of its paths."
    ]


def _on_overload(timeline: TransferTimeline, duration: float) -> list[str]:
    """Return a note on the first link to which the workloads bring more than it can carry."""
    workload_starts = {workload.start for workload in timeline.scenario.workloads}
    if not workload_starts:
        return []
    for phase, end in timeline.until(duration):
        moments = {start for start in workload_starts if phase.start <= start < end}
        moments.add(phase.start)
        for moment in sorted(moments):
            load = _offered_load(timeline, phase, moment)
            if load.max() >= FULL_LOAD:
                return [_describe_overload(timeline, load, moment)]
    return []


def _offered_load(timeline: TransferTimeline, phase: Phase, moment: float) -> Array:
    """Return the part of each link's capacity that the workloads and the background ask for at that time."""
    by_channel = timeline.channels.offered(moment)
    by_subflow = by_channel[timeline.flow_subflows.owner] * timeline.subflow_chances
    by_link = phase.paths.carried(by_subflow)
    return (by_link + phase.background) / phase.capacity


def _describe_overload(timeline: TransferTimeline, load: Array, moment: float) -> str:
    """Return the note on the link that has the highest of these loads, from that moment on."""
    source, target = timeline.graph.ends[load.argmax()]
    opening = "The"
    if moment:
        opening = f"From {format_time(moment)} the"
    return (
        f"{opening} workloads fill {load.max():.0%} of the link from {source!r} to {target!r}. "
        "That cannot be stable: transfers pile up, and take longer the longer the run."
    )
