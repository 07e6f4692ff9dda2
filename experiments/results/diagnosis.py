"""Why a run is far from its optimum, or should not be taken at its mean."""

from typing import Any

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME, MIN_FRAME
from fairwire.topologies.units import format_time

from ..backends.trace import Trace, window
from ..planning.job import Task

FAR = 0.05  # a run that is further off than this says why, and so does one that swings by more
NOISY_SWING = 0.1  # on packets, where noise alone moves a chosen rate by up to 5%
STARVED = 0.3  # of its time, that one of a run's processes waited for a processor
LEAST_STOLEN, STOLEN_HARM = 0.01, 5  # stolen time costs each link on a path about as much of its capacity
SWINGING = "the rates are swinging"
STANDING, STANDING_MS, STANDING_FRAMES = "a standing queue", 20, 4
NEGLIGIBLE = 1e-3  # of its narrowest link: a flow below this may swing or lag without harm to any other


def swing(task: Task, trace: Trace, number: int) -> float:
    """The largest amplitude of a chosen rate in a phase, over its optimum; at α = 0, over their total."""
    motion, optimal = trace.course.motions[number], task.targets[number].rates * 1e6
    if not motion.known or not optimal.any():
        return np.nan
    if not task.job.alpha:  # the rates need not be unique, and may wander
        return float(motion.swings().max() / optimal.sum())
    phase = task.job.phases[number][0]
    matters = optimal > NEGLIGIBLE * task.job.timeline.flow_lanes.total(phase.paths.ceiling(phase.capacity))
    return float((motion.swings()[matters] / optimal[matters]).max()) if matters.any() else 0.0


def standing_queue(task: Task, links: dict[str, list[Any]], judged: Array) -> str:
    """Names the longest mean queue of a judged phase, if it is more than packets in passing."""
    queue_ms, frame_ms = (
        np.array(links["queue_ms"]),
        8 * MAX_FRAME * task.job.scale / np.array(links["capacity_mbps"]) / 1e3,
    )
    # On packets, senders wake only a few times in a round, and each wake-up leaves a queue in passing.
    passing = np.maximum(STANDING_FRAMES * frame_ms, 1e3 * task.job.round_seconds / 3) * bool(
        task.job.pacing_seconds
    )
    stands = (queue_ms > np.maximum(STANDING_MS, passing)) & judged[links["phase"]]
    if not stands.any():
        return ""
    k = int(np.argmax(queue_ms * stands))
    return f"{STANDING} of {queue_ms[k]:.0f} ms from {links['from'][k]!r} to {links['to'][k]!r} adds delay"


def rivalry(flows: dict[str, list[Any]], titles: dict[str, str]) -> str:
    """Where several rules share a network, names the one that is furthest below its share."""
    rules, which = np.unique(flows["flow_rule"], return_inverse=True)
    got, due = (np.bincount(which, flows[key]) for key in ("achieved_mbps", "optimal_mbps"))
    if len(rules) < 2 or not (got.sum() and due.all()):
        return ""
    got, due = got / got.sum(), due / due.sum()
    if got[k := np.argmin(got / due)] > due[k] * (1 - FAR):
        return ""
    loser = titles.get(rules[k], rules[k])
    return f"the rules compete: {loser} has {got[k]:.1%} of the throughput, and is due {due[k]:.1%}"


def starvation(task: Task, trace: Trace, error: float, amplitude: float) -> list[str]:
    """For a run that kept up, but is far off or swings: the want of a processor, if that can be the cause."""
    waited, stolen = (trace.facts.get(key, 0) for key in ("waited", "stolen"))
    if error > FAR and waited > STARVED:
        scale = f"--scale {2 * task.job.scale:g}"
        return [f"the run waited for a processor {waited:.0%} of the time: close other work, or use {scale}"]
    if (error > FAR or amplitude > NOISY_SWING) and stolen > max(LEAST_STOLEN, error / STOLEN_HARM):
        harm = "idled links" + f" and made rates swing by {amplitude:.0%}" * (amplitude > NOISY_SWING)
        cause = f"the hypervisor stopped the machine for {stolen:.0%} of the time, which {harm}"
        return [f"{cause}: close other work, here or on its host, or run for longer"]
    return []


def why_swinging(trace: Trace, amplitude: float) -> str:
    """Nothing, if the amplitude is small."""
    if amplitude <= (NOISY_SWING if trace.facts else FAR):
        return ""
    return f"{SWINGING} by {amplitude:.0%}: lower the rule's gains, or use a longer --round-length"


def why_far(task: Task, trace: Trace, number: int) -> str:
    """The cause for the flow that is furthest off in a phase that does not swing."""
    job, motion = task.job, trace.course.motions[number]
    (phase, end), optimal = job.phases[number], task.targets[number].rates
    achieved, chosen, packets = (
        window(job, number, table)
        for table in (trace.series["achieved_mbps"], trace.series["chosen_mbps"], trace.arrived)
    )
    errors = [
        np.abs(rates - optimal) / np.where(optimal > 0, optimal, np.inf) for rates in (chosen, achieved)
    ]
    chose_well = errors[0].max() <= FAR
    j = int(np.argmax(errors[int(chose_well)]))
    flow, measured = f"flow {job.timeline.flows[j].name!r}", float(np.ptp(job.windows[number]))
    if any(job.timeline.scenario.links[i // 2].loss for i in job.timeline.links_of(phase, j)):
        return f"{flow} crosses a link that is set to lose packets, unlike in the optimum"
    if trace.facts and optimal[j] * 1e6 / job.scale * measured < 8 * MIN_FRAME * 2 / FAR:
        return f"the optimum of {flow}, {optimal[j]:.2g} Mbit/s, is too small to measure"
    if trace.facts and (counted := packets[j] * measured) < 2 / FAR:
        return f"{flow} was counted from only {counted:.0f} packets: run for longer"
    if chose_well:
        return f"{flow} got {achieved[j] / chosen[j]:.0%} of the rate that it chose: its path was overloaded"
    if not motion.known or motion.approaching(j, optimal[j] * 1e6, job.timeline.links_of(phase, j)):
        rounds = (end - phase.start) / job.duration * trace.rounds
        length = f"{rounds:,.0f} rounds ({format_time(round(end - phase.start, 3))})"
        return (
            f"the rule was still approaching the optimum while it was measured, in {length}: run for longer"
        )
    remedy = (
        "a higher steepness will" if "steepness" in job.constants and job.declared else "other parameters may"
    )
    return (
        f"the rule has settled at another point, where {flow} has {chosen[j]:.3g} Mbit/s and not "
        f"{optimal[j]:.3g}; more time will not help, but {remedy}"
    )
