"""Why a run is far from its optimum, or should not be taken at its mean."""

from typing import Any

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask
from fairwire.fairness.problem import equivalent_rate
from fairwire.protocol.wire import MAX_FRAME, MIN_FRAME
from fairwire.topologies.units import format_time

from ..backends.trace import Trace
from ..planning import distortion, effort
from ..planning.job import Job, Task

FAR = 0.05  # a run that is further off than this says why, and so does one that swings by more
NOISY_SWING = 0.1  # on packets, where noise alone moves a chosen rate by up to 5%
STARVED = 0.3  # of its time, that one of a run's processes waited for a processor
LEAST_STOLEN, STOLEN_HARM = 0.01, 5  # stolen time costs each link on a path about as much of its capacity
SWINGING = "the rates are swinging"
STANDING, STANDING_MS, STANDING_FRAMES = "a standing queue", 20, 4
FEW_LOSSES = 20
FULL = 0.9  # the load of a link at which its flows compete
FLEETING_ROUNDS = 20  # no rule settles in a shorter phase
NEGLIGIBLE = 1e-3  # of its narrowest link: a flow below this may swing or lag without harm to any other


def swing(task: Task, trace: Trace, number: int) -> float:
    """The largest amplitude of a chosen rate in a phase, over its optimum; at α = 0, over their total."""
    motion, optimal = trace.course.motions[number], task.targets[number].rates * 1e6
    if not motion.known or not optimal.any():
        return np.nan
    if not task.job.alpha:  # the rates need not be unique, and may wander
        return float(motion.swings().max() / optimal.sum())
    phase = task.job.phases[number][0]
    matters = optimal > NEGLIGIBLE * task.job.timeline.flow_subflows.total(
        phase.paths.ceiling(phase.capacity)
    )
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


def fleeting_phases(job: Job) -> Mask:
    """Those that a change ends too soon for their own error to mean much."""
    rounds = np.array([(end - phase.start) / job.round_seconds for phase, end in job.phases])
    return (rounds < FLEETING_ROUNDS) & (len(rounds) > 1)


def error_over(task: Task, trace: Trace, numbers: Index) -> float:
    """The worst flow's error over the whole of several phases together; at α = 0, the utility's."""
    job = task.job
    achieved, optimal = _volumes(task, trace, numbers)
    endless = (optimal > 0) & ~job.timeline.finite
    if not endless.any():
        return np.nan
    if job.alpha:
        return float(np.abs(achieved[endless] / optimal[endless] - 1).max())
    utility = job.timeline.weights, job.timeline.scenario.weighting, 0
    return abs(1 - equivalent_rate(achieved, *utility) / equivalent_rate(optimal, *utility))


def quick_changes(task: Task, trace: Trace, fleeting: Mask) -> str:
    achieved, optimal = _volumes(task, trace, np.arange(len(fleeting)))
    count = int(fleeting.sum())
    phases = f"{count} phases are" if count > 1 else "one phase is"
    return (
        f"{phases} too short for a rule to settle, so the error is that of their sum; "
        f"over the whole run the flows got {achieved.sum() / optimal.sum():.0%} of the optimal throughput"
    )


def _volumes(task: Task, trace: Trace, numbers: Index) -> tuple[Array, Array]:
    """By flow, the Mbit that arrived in these phases, and that the optimum would have sent."""
    job = task.job
    arrived = trace.series["achieved_mbps"] * np.diff(job.edges)[:, None]
    achieved, optimal = np.zeros((2, arrived.shape[1]))
    for number in numbers:
        phase, end = job.phases[number]
        achieved += arrived[slice(*job.edges.searchsorted([phase.start, end]))].sum(axis=0)
        optimal += task.targets[number].rates * (end - phase.start)
    return achieved, optimal


def rivalry(task: Task, trace: Trace) -> str:
    """Where several rules share a full link, names the one that is furthest below its share."""
    job = task.job
    rules, rule_of = np.unique(job.rule_names, return_inverse=True)
    subflows = job.timeline.flow_subflows
    got, due = np.zeros((2, len(rules)))
    for number, (phase, _) in enumerate(job.phases if len(rules) > 1 else ()):
        sending = job.timeline.live_subflows(phase)
        crossing = [
            phase.paths.carried(1.0 * (sending & (rule_of[subflows.owner] == k))) for k in range(len(rules))
        ]
        full = trace.mean(number, trace.series["load"]) > FULL
        contested = full & (np.count_nonzero(crossing, axis=0) > 1)
        competes = subflows.total(phase.paths.sum(1.0 * contested)) > 0
        got += np.bincount(rule_of, competes * trace.mean(number, trace.series["achieved_mbps"]))
        due += np.bincount(rule_of, competes * task.targets[number].rates)
    if np.count_nonzero(due) < 2 or not got.sum():
        return ""
    got, due = got / got.sum(), due / due.sum()
    k = int(np.argmin(np.where(due > 0, got, np.inf) / np.where(due > 0, due, 1)))
    if got[k] > due[k] * (1 - FAR):
        return ""
    loser = job.titles.get(rules[k], rules[k])
    return f"the rules compete: {loser} has {got[k]:.1%} of the throughput, and is due {due[k]:.1%}"


def random_loss(task: Task, flows: dict[str, list[Any]]) -> str:
    """Names the flow that is furthest below its optimum, of those that cross a link that is set to lose."""
    job = task.job
    column = {flow.name: j for j, flow in enumerate(job.timeline.flows)}
    errors = np.nan_to_num(flows["error"])
    for row in np.argsort(errors)[: np.count_nonzero(errors < -FAR)]:
        if cause := _lossy_path(job, flows["phase"][row], column[flows["flow"][row]]):
            return cause + _few_losses(flows["retransmits"][row])
    return ""


def _few_losses(retransmits: float) -> str:
    """TCP's mean rate under random loss is only as sure as the number of losses that it was measured over."""
    if not retransmits < FEW_LOSSES:
        return ""
    return f"; its rate rests on only {retransmits:.0f} losses, so it varies from run to run: run for longer"


def _lossy_path(job: Job, number: int, j: int) -> str:
    links = job.timeline.links_of(job.phases[number][0], j)
    if not (loss := max((job.timeline.graph.links[i].link.loss for i in links), default=0)):
        return ""
    flow = job.timeline.label(j)
    return f"{flow} crosses a link that is set to lose packets ({100 * loss:.3g}%), unlike in the optimum"


def _acknowledgements(task: Task, trace: Trace, number: int, j: int) -> str:
    """If TCP's acknowledgements take much of a link on the path of flow j, says so."""
    job = task.job
    phase = job.phases[number][0]
    in_tcp = effort.subflows_in_tcp(job) & job.timeline.live_subflows(phase)
    ways_back = {
        link
        for subflow in np.flatnonzero(in_tcp)
        for link in job.timeline.graph.way_back(phase.routes[subflow])
    }
    links = [link for link in job.timeline.links_of(phase, j) if link in ways_back]
    data = phase.paths.carried(trace.mean(number, trace.subflow_mbps)) * 1e6 + phase.background
    others = trace.mean(number, trace.series["load"]) - data / phase.capacity
    link = max(links, key=others.__getitem__, default=None)
    if link is None or not others[link] > FAR / 2:
        return ""
    source, target = job.timeline.graph.ends[link]
    return (
        f"TCP's acknowledgements amount to {others[link]:.0%} of the link from {source!r} to {target!r}, "
        "and the optimum does not count them"
    )


def starvation(task: Task, trace: Trace, error: float, amplitude: float) -> list[str]:
    """For a run that kept up, but is far off or swings: the want of a processor, if that can be the cause."""
    job = task.job
    if job.declared and trace.facts:  # lock step chooses the same rates however late its processes are
        chosen, achieved = (trace.mean(-1, trace.series[name]) for name in ("chosen_mbps", "achieved_mbps"))
        error = min(error, 1 - achieved.sum() / max(chosen.sum(), 1e-300))
        amplitude = 0
    waited, stolen = (trace.facts.get(key, 0) for key in ("waited", "stolen"))
    if error > FAR and waited > STARVED:
        advice = f"close other work, or {distortion.way_to_slow_down(job)}"
        return [f"the run waited for a processor {waited:.0%} of the time: {advice}"]
    if (error > FAR or amplitude > NOISY_SWING) and stolen > max(LEAST_STOLEN, error / STOLEN_HARM):
        harm = "idled links" + f" and made rates swing by {amplitude:.0%}" * (amplitude > NOISY_SWING)
        cause = f"the hypervisor stopped the machine for {stolen:.0%} of the time, which {harm}"
        return [f"{cause}: close other work, here or on its host"]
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
        trace.mean(number, table)
        for table in (trace.series["achieved_mbps"], trace.series["chosen_mbps"], trace.arrived)
    )
    errors = [
        np.abs(rates - optimal) / np.where(optimal > 0, optimal, np.inf) for rates in (chosen, achieved)
    ]
    chose_well = errors[0].max() <= FAR
    j = int(np.argmax(errors[int(chose_well)]))
    flow, measured = f"flow {job.timeline.flows[j].name!r}", float(np.ptp(job.windows[number]))
    if cause := _lossy_path(job, number, j) or _acknowledgements(task, trace, number, j):
        return cause
    if trace.facts and optimal[j] * 1e6 / job.scale * measured < 8 * MIN_FRAME * 2 / FAR:
        return f"the optimum of {flow}, {optimal[j]:.2g} Mbit/s, is too small to measure"
    if trace.facts and (counted := packets[j] * measured) < 2 / FAR:
        return f"{flow} was counted from only {counted:.0f} packets: run for longer"
    in_tcp = bool(job.methods[j].transport.congestion)
    if chose_well or (in_tcp and achieved[j] < chosen[j] * (1 - 2 * FAR)):
        return _held_back(task, trace, number, j)
    if not motion.known or motion.approaching(j, optimal[j] * 1e6, job.timeline.links_of(phase, j)):
        rounds = (end - phase.start) / job.duration * trace.rounds
        length = f"{rounds:,.0f} rounds ({format_time(round(end - phase.start, 3))})"
        advice = (
            "run for longer" if number == len(job.phases) - 1 else "leave more time before the next change"
        )
        return f"the rule was still approaching the optimum while it was measured, in {length}: {advice}"
    remedy = (
        "a higher steepness will" if "steepness" in job.constants and job.declared else "other parameters may"
    )
    return (
        f"the rule has settled at another point, where {flow} has {chosen[j]:.3g} Mbit/s and not "
        f"{optimal[j]:.3g}; more time will not help, but {remedy}"
    )


def _held_back(task: Task, trace: Trace, number: int, j: int) -> str:
    """For a flow that did not get the rate that it chose: what its counters show."""
    job = task.job
    achieved, chosen = (
        trace.mean(number, trace.series[name])[j] for name in ("achieved_mbps", "chosen_mbps")
    )
    fact = f"{job.timeline.label(j)} got {achieved / chosen:.0%} of the rate that it chose"
    links = job.timeline.links_of(job.phases[number][0], j)
    if trace.mean(number, trace.series["load"])[links].max(initial=0) > 1 + FAR / 2:
        return f"{fact}: its path was overloaded"
    if "retransmits" in trace.series and np.nansum(trace.series["retransmits"][:, j]):
        return f"{fact}: its TCP connection lost packets, and narrowed its window"
    return fact
