"""Whether a run of a paper's rule kept what that paper's theorem promises.

The theorems are for one rule on a network that does not change, so only a run's first phase is judged.
"""

from typing import Any

import numpy as np

from fairwire.fairness.problem import equivalent_rate
from fairwire.fairness.rules.paper import PaperRule

from ..backends.trace import Trace
from ..planning.job import Task

ROUNDING = 1e-9


def guarantee_rows(task: Task, trace: Trace, phases: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """One row, or none if no theorem speaks of this run."""
    job = task.job
    number = job.phase_at(job.timeline.opens.min())
    alone = len(set(job.rule_names)) == 1
    rule = job.rules[0].make() if job.rules else None
    if not (isinstance(rule, PaperRule) and alone and job.steady[number] and phases["judged"][number]):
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
    return {key: [value] for key, value in row.items()}


def _rounds_until_within(task: Task, trace: Trace, number: int, allowed_gap: float) -> float:
    """After which the chosen rates' utility stayed within the gap, to the end of a time bin; NaN if never."""
    job = task.job
    phase, end = job.phases[number]
    active = phase.active[: len(job.timeline.flows)] & ~job.timeline.finite
    utility = job.timeline.weights[active], job.timeline.scenario.weighting, job.alpha
    least = (1 - allowed_gap) * equivalent_rate(task.targets[number].rates[active], *utility)
    first, last = job.edges.searchsorted([phase.start, end])
    played = np.maximum.accumulate(trace.course.rounds_by_bin)
    before = played[first - 1] if first else 0
    rounds = np.nan
    for row in reversed(range(first, last)):
        with np.errstate(invalid="ignore"):
            if not equivalent_rate(trace.series["chosen_mbps"][row, active], *utility) >= least:
                break
        rounds = played[row] - before
    return float(rounds)
