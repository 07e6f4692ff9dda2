"""Whether a run of a paper's rule kept what that paper's theorem promises.

The theorems are for one rule on a network that does not change, so only a run's first phase is judged.
"""

import numpy as np

from fairwire.fairness.problem import equivalent_rate
from fairwire.fairness.rules.paper import PaperRule

from ..backends.trace import Trace
from ..planning.job import Task
from .columns import Columns

ROUNDING = 1e-9  # a load that is no further above 1 than this is feasible


def guarantee_rows(task: Task, trace: Trace, phases: Columns) -> Columns:
    """Return the run's one row of the guarantees table, or none if no theorem speaks of this run."""
    job = task.job
    if not job.rules:
        return {}
    rule = job.rules[0].make()
    has_rivals = len(set(job.rule_names)) != 1
    if has_rivals or not isinstance(rule, PaperRule):
        return {}
    first_flow_starts = job.timeline.opens.min()
    number = job.phase_at(first_flow_starts)
    steady = job.steady[number]
    judged = phases["judged"][number]
    if not steady or not judged:
        return {}

    promise = rule.promise()
    peak_load = phases["peak_load"][number]
    gap = phases["utility_gap"][number]
    rounds = _rounds_until_within(task, trace, number, promise.gap)
    row = {
        "phase": number,
        "proved": rule.printed_constants,
        "epsilon": promise.epsilon,
        "peak_load": peak_load,
        "feasibility_promised": promise.always_feasible,
        "always_feasible": bool(peak_load <= 1 + ROUNDING),
        "utility_gap": gap,
        "promised_gap": promise.gap,
        "within_epsilon": bool(gap <= promise.gap),
        "rounds_to_epsilon": rounds,
        "promised_rounds": promise.rounds,
        "within_k_rounds": bool(rounds <= promise.rounds),
    }
    return {column: [value] for column, value in row.items()}


def _rounds_until_within(task: Task, trace: Trace, number: int, allowed_gap: float) -> float:
    """Return the rounds after which the chosen rates' utility stayed within the gap, or NaN if it never did.

    They are counted to the end of a time bin.
    """
    job = task.job
    timeline = job.timeline
    phase, end = job.phases[number]
    flow_count = len(timeline.flows)
    active = phase.active[:flow_count]
    endless = active & timeline.endless
    weights = timeline.weights[endless]
    weighting = timeline.scenario.weighting
    optimal_mbps = task.optima[number].rates[endless]
    best_utility = equivalent_rate(optimal_mbps, weights, weighting, job.alpha)
    least_utility = (1 - allowed_gap) * best_utility

    first_bin, end_bin = job.edges.searchsorted([phase.start, end])
    rounds_played = np.maximum.accumulate(trace.course.rounds_by_bin)
    rounds_before_phase = rounds_played[first_bin - 1] if first_bin else 0
    rounds = np.nan
    for time_bin in reversed(range(first_bin, end_bin)):
        chosen_mbps = trace.series["chosen_mbps"][time_bin, endless]
        with np.errstate(invalid="ignore"):
            utility = equivalent_rate(chosen_mbps, weights, weighting, job.alpha)
            within_gap = utility >= least_utility
        if not within_gap:
            break
        rounds = rounds_played[time_bin] - rounds_before_phase
    return float(rounds)
