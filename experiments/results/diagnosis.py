"""Why a run is far from its optimum, or should not be taken at its mean.

A function that explains something returns part of the run's note, which is empty if it has nothing to say.
`number` is always that of a phase. `flow_causes.py` has the causes that concern a single flow.
"""

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask
from fairwire.fairness.problem import equivalent_rate
from fairwire.protocol.wire import MAX_FRAME

from ..backends.trace import Trace
from ..planning import distortion
from ..planning.job import Job, Task
from .columns import Columns

FAR = 0.05  # a run that is further off than this says why, and so does one that swings by more
NOISY_SWING = 0.1  # the limit on packets, where noise alone moves a chosen rate by up to 5%
NEGLIGIBLE = 1e-3  # of its narrowest link: a flow below this may swing or lag without harm to any other
FULL = 0.9  # the load of a link at which its flows compete
FLEETING_ROUNDS = 20  # no rule settles in a shorter phase

STARVED = 0.3  # a process that waited for a processor for more of its time than this was starved
LEAST_STOLEN = 0.01  # a hypervisor that stole less of the time than this is not blamed
# Stolen time costs each link on a path about as much of its capacity. It is blamed for an error of up to so
# many times its own part of the time.
STOLEN_HARM = 5
LEAST_DIVISOR = 1e-300  # stands in for a total rate of 0

STANDING_MS = 20  # a shorter queue is never said to stand
STANDING_FRAMES = 4  # on packets, nor is one of fewer frames,
STANDING_ROUND_PARTS = 3  # or one that is shorter than a round divided by this

# The reports look for these words in a stored run's note.
SWINGING = "the rates are swinging"
STANDING = "a standing queue"


def swing(task: Task, trace: Trace, number: int) -> float:
    """Return the largest amplitude of a chosen rate in a phase, as a part of its optimum.

    At α = 0 the rates need not be unique, and may wander, so it is a part of the optimal total.
    """
    job = task.job
    motion = trace.course.motions[number]
    optimal = task.optima[number].rates * 1e6
    if not motion.known or not optimal.any():
        return np.nan
    amplitudes = motion.swings()
    if job.alpha == 0:
        return float(amplitudes.max() / optimal.sum())
    phase, _ = job.phases[number]
    path_ceilings = phase.paths.ceiling(phase.capacity)
    flow_ceilings = job.timeline.flow_subflows.total(path_ceilings)
    matters = optimal > NEGLIGIBLE * flow_ceilings
    if not matters.any():
        return 0.0
    relative_swings = amplitudes[matters] / optimal[matters]
    return float(relative_swings.max())


def why_swinging(trace: Trace, amplitude: float) -> str:
    """Say that the rates swing, and what to do, unless the amplitude is small."""
    limit = NOISY_SWING if trace.facts else FAR  # only a run on packets has facts
    if amplitude <= limit:
        return ""
    return f"{SWINGING} by {amplitude:.0%}: lower the rule's gains, or use a longer --round-length"


def standing_queue(task: Task, links: Columns, judged: Mask) -> str:
    """Name the longest mean queue of a judged phase, if it is more than packets in passing."""
    job = task.job
    queue_ms = np.array(links["queue_ms"])
    in_judged_phase = judged[links["phase"]]
    stands = in_judged_phase & (queue_ms > STANDING_MS)
    stands &= ~np.isin(links["link"], list(job.timeline.graph.traces))  # there, outages make the waits
    if job.pacing_seconds:
        # On packets, senders wake only a few times in a round, and each wake-up leaves a queue in passing.
        capacity_mbps = np.array(links["capacity_mbps"])
        frame_bits = 8 * MAX_FRAME * job.scale
        frame_ms = frame_bits / capacity_mbps / 1e3
        wake_up_ms = 1e3 * job.round_seconds / STANDING_ROUND_PARTS
        passing_ms = np.maximum(STANDING_FRAMES * frame_ms, wake_up_ms)
        stands &= queue_ms > passing_ms
    if not stands.any():
        return ""
    standing_ms = np.where(stands, queue_ms, 0)
    row = int(standing_ms.argmax())
    source = links["from"][row]
    target = links["to"][row]
    longest_ms = queue_ms[row]
    return f"{STANDING} of {longest_ms:.0f} ms from {source!r} to {target!r} adds delay"


def fleeting_phases(job: Job) -> Mask:
    """Return which phases a change ends too soon for their own error to mean much."""
    if len(job.phases) == 1:
        return np.array([False])
    seconds = np.array([end - phase.start for phase, end in job.phases])
    rounds = seconds / job.round_seconds
    return rounds < FLEETING_ROUNDS


def error_over(task: Task, trace: Trace, numbers: Index) -> float:
    """Return the worst flow's error over the whole of several phases together; at α = 0, the utility's."""
    timeline = task.job.timeline
    achieved, optimal = _volumes(task, trace, numbers)
    endless = (optimal > 0) & timeline.endless
    if not endless.any():
        return np.nan
    if task.job.alpha:
        errors = achieved[endless] / optimal[endless] - 1
        return float(np.abs(errors).max())
    weighting = timeline.scenario.weighting
    achieved_utility = equivalent_rate(achieved, timeline.weights, weighting, 0)
    optimal_utility = equivalent_rate(optimal, timeline.weights, weighting, 0)
    return abs(1 - achieved_utility / optimal_utility)


def quick_changes(task: Task, trace: Trace, fleeting: Mask) -> str:
    """Say that some phases were too short to be judged alone, and how the run did as a whole."""
    every_phase = np.arange(len(fleeting))
    achieved, optimal = _volumes(task, trace, every_phase)
    part_of_optimum = achieved.sum() / optimal.sum()
    count = int(fleeting.sum())
    subject = f"{count} phases are" if count > 1 else "one phase is"
    return (
        f"{subject} too short for a rule to settle, so the error is that of their sum; "
        f"over the whole run the flows got {part_of_optimum:.0%} of the optimal throughput"
    )


def _volumes(task: Task, trace: Trace, numbers: Index) -> tuple[Array, Array]:
    """Return, for each flow, the Mbit that arrived in these phases and that the optimum would have sent."""
    job = task.job
    bin_seconds = np.diff(job.edges)
    mbit_by_bin = trace.series["achieved_mbps"] * bin_seconds[:, None]
    _, flow_count = mbit_by_bin.shape
    achieved = np.zeros(flow_count)
    optimal = np.zeros(flow_count)
    for number in numbers:
        phase, end = job.phases[number]
        first_bin, end_bin = job.edges.searchsorted([phase.start, end])
        achieved += mbit_by_bin[first_bin:end_bin].sum(axis=0)
        seconds = end - phase.start
        optimal_mbps = task.optima[number].rates
        optimal += optimal_mbps * seconds
    return achieved, optimal


def rivalry(task: Task, trace: Trace) -> str:
    """Where several rules share a full link, name the one that is furthest below its share."""
    job = task.job
    rules, rule_of_flow = np.unique(job.rule_names, return_inverse=True)
    if len(rules) < 2:
        return ""

    # Each rule's throughput, counting only the flows that compete.
    achieved = np.zeros(len(rules))
    optimal = np.zeros(len(rules))
    for number in range(len(job.phases)):
        competes = _competing_flows(trace, number, rule_of_flow)
        achieved_mbps = trace.mean(number, trace.series["achieved_mbps"])
        optimal_mbps = task.optima[number].rates
        achieved += np.bincount(rule_of_flow, weights=competes * achieved_mbps)
        optimal += np.bincount(rule_of_flow, weights=competes * optimal_mbps)
    if np.count_nonzero(optimal) < 2 or not achieved.sum():
        return ""

    shares = achieved / achieved.sum()
    optimal_shares = optimal / optimal.sum()
    loser = _furthest_below(shares, optimal_shares)
    share = shares[loser]
    due = optimal_shares[loser]
    if share > due * (1 - FAR):
        return ""
    name = rules[loser]
    title = job.titles.get(name, name)
    return f"the rules compete: {title} has {share:.1%} of the throughput, and is due {due:.1%}"


def _furthest_below(shares: Array, optimal_shares: Array) -> int:
    """Return the rule that has the least part of its optimal share, among those that are due any."""
    candidates = np.flatnonzero(optimal_shares > 0)
    parts_of_due = shares[candidates] / optimal_shares[candidates]
    return int(candidates[parts_of_due.argmin()])


def _competing_flows(trace: Trace, number: int, rule_of_flow: Index) -> Mask:
    """Return which flows cross a full link that carries flows of more than one rule."""
    timeline = trace.job.timeline
    phase, _ = trace.job.phases[number]
    subflows = timeline.flow_subflows
    sending = timeline.live_subflows(phase)
    rule_of_subflow = rule_of_flow[subflows.owner]
    subflows_on_links = []  # a row for each rule
    for rule in np.unique(rule_of_flow):
        sends_by_rule = sending & (rule_of_subflow == rule)
        subflows_on_links.append(phase.paths.carried(sends_by_rule.astype(float)))
    rules_on_link = np.count_nonzero(subflows_on_links, axis=0)
    full = trace.mean(number, trace.series["load"]) > FULL
    contested = full & (rules_on_link > 1)
    contested_hops = phase.paths.sum(contested.astype(float))
    return subflows.total(contested_hops) > 0


def starvation(task: Task, trace: Trace, error: float, amplitude: float) -> list[str]:
    """For a run that kept up, but is far off or swings, blame the want of a processor if that can be why."""
    job = task.job
    if job.declared and trace.facts:
        # Lock step chooses the same rates however late its processes are. So they can be blamed for no swing,
        # and only for the part of the chosen rates that did not arrive.
        last_phase = -1
        chosen_mbps = trace.mean(last_phase, trace.series["chosen_mbps"]).sum()
        achieved_mbps = trace.mean(last_phase, trace.series["achieved_mbps"]).sum()
        shortfall = 1 - achieved_mbps / max(chosen_mbps, LEAST_DIVISOR)
        error = min(error, shortfall)
        amplitude = 0
    is_far = error > FAR
    swings = amplitude > NOISY_SWING

    waited = trace.facts.get("waited", 0)
    if is_far and waited > STARVED:
        advice = f"close other work, or {distortion.way_to_slow_down(job)}"
        return [f"the run waited for a processor {waited:.0%} of the time: {advice}"]

    stolen = trace.facts.get("stolen", 0)
    stolen_enough = stolen > max(LEAST_STOLEN, error / STOLEN_HARM)
    if stolen_enough and (is_far or swings):
        harm = "idled links"
        if swings:
            harm += f" and made rates swing by {amplitude:.0%}"
        cause = f"the hypervisor stopped the machine for {stolen:.0%} of the time, which {harm}"
        return [f"{cause}: close other work, here or on its host"]
    return []
