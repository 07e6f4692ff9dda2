"""What a user should know of a scenario before it runs."""

import math

import numpy as np

from fairwire.topologies.model import MAX_PATHS
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.transfers.channels import LEAST_ALPHA
from fairwire.topologies.units import format_alpha, format_time

from . import distortion, sizing
from .job import Job


def fading_weights(timeline: Timeline, alphas: tuple[float, ...]) -> list[str]:
    if math.inf in alphas and timeline.scenario.weighting == "plain" and np.ptp(timeline.weights):
        return ['Plain weights have no effect at α = ∞; for weighted max-min, set weighting = "share".']
    return []


def on_skipped(pairs: list[tuple[str, float]]) -> list[str]:
    """One note for all the pairs of rule and α that a sweep leaves out."""
    alphas: dict[str, list[str]] = {}
    for rule, alpha in pairs:
        alphas.setdefault(rule, []).append(format_alpha(alpha))
    listed = "; ".join(f"{rule} at α = {', '.join(values)}" for rule, values in alphas.items())
    return [f"Skipped, because the rule does not cover that α: {listed}."] if pairs else []


def on_slowing(job: Job) -> list[str]:
    """How a run on packets is slowed down, and whether that distorts it."""
    notes = []
    if job.scale != 1:
        notes.append(
            f"Rates on the wire are the scenario's divided by {job.scale:g} (--scale sets this); "
            "results are in the scenario's units."
        )
    if job.dilation != 1:
        notes.append(
            f"The run takes {job.dilation:,g} times as long as the scenario's time (--dilation sets this); "
            "results are in the scenario's units."
        )
    if untrue := distortion.distortions(job):
        notes.append(
            f"The results will be distorted: {'; '.join(untrue)}. To mend it, {distortion.remedy(job)}."
        )
    return notes


def on_quick_transfers(timeline: Timeline, job: Job) -> list[str]:
    """A simulation's rounds suit its start, which may have no transfers."""
    seconds = sizing.transfer_seconds(timeline, job.duration)
    if seconds >= job.round_seconds or sizing.transfer_seconds(timeline, timeline.opens.min()) < math.inf:
        return []
    shorter = format_time(float(f"{seconds / sizing.ROUNDS_PER_TRANSFER:.1g}"))
    return [
        f"The later transfers may end within one round, before prices can answer them; "
        f"--round-length {shorter} would suit them."
    ]


def on_routing(timeline: Timeline) -> list[str]:
    routing, trips = timeline.scenario.routing, timeline.route_requests[: len(timeline.flows)]
    free, notes = [trip for trip in trips if not trip.given], []
    if routing == "shortest" and free:
        used = {link for route in timeline.phases[0].routes for link in route}
        if idle := timeline.graph.idle_ties(free, used):
            notes.append(
                f"Ties between equally cheap paths all go one way, which leaves {idle:,} directed links on "
                "the others idle; --routing ecmp or --routing multipath uses them."
            )
    if routing != "shortest" and len(free) < len(trips):
        notes.append(f"Flows that keep their own paths, whatever the routing: {len(trips) - len(free):,}.")
    if routing.startswith("multipath") and timeline.finite.any():
        notes.append("Transfers are never split: each takes one of its cheapest paths, as with ecmp.")
    return notes


def on_transfers(timeline: Timeline, alphas: tuple[float, ...], duration: float) -> list[str]:
    notes = _overload(timeline, duration)
    if late := sum(bool(flow.size) and flow.start >= duration for flow in timeline.scenario.flows):
        notes.append(f"The run ends at {format_time(duration)}, before {late:,} of the transfers start.")
    notes += _few_paths(timeline)
    if min(alphas) < LEAST_ALPHA and timeline.finite.any():
        notes.append(
            f"At α = 0 optima tie, so ideal times are those of α = {LEAST_ALPHA:g}, which "
            "shares ties evenly. A rule that breaks them otherwise may starve long paths."
        )
    return notes


def _few_paths(timeline: Timeline) -> list[str]:
    most = timeline.flow_subflows.size[timeline.channels.shared].max(initial=0)
    if timeline.scenario.routing == "shortest" or most < timeline.paths_per_channel or most == MAX_PATHS:
        return []
    return [
        "With so many pairs of nodes, ECMP hashes the transfers of each pair onto at most "
        f"{timeline.paths_per_channel} of its paths."
    ]


def _overload(timeline: Timeline, duration: float) -> list[str]:
    """The first link to which the workloads bring more than it can carry."""
    starts = {workload.start for workload in timeline.scenario.workloads}
    for phase, end in timeline.until(duration) if starts else ():
        for moment in sorted(time for time in {phase.start, *starts} if phase.start <= time < end):
            by_channel = timeline.channels.offered(moment)
            offered = phase.paths.carried(by_channel[timeline.flow_subflows.owner] * timeline.subflow_chances)
            load = (offered + phase.background) / phase.capacity
            if load.max() >= 1 - 1e-9:
                a, b = timeline.graph.ends[load.argmax()]
                when = f"From {format_time(moment)} the" if moment else "The"
                return [
                    f"{when} workloads fill {load.max():.0%} of the link from {a!r} to {b!r}. "
                    "That cannot be stable: transfers pile up, and take longer the longer the run."
                ]
    return []
