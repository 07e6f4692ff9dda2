"""A run's status, and the note that explains it."""

from typing import Any

import numpy as np

from fairwire.topologies.units import format_time

from ..backends.trace import Trace
from ..planning import distortion
from ..planning.job import Task
from . import diagnosis, physics
from .diagnosis import FAR

Tables = dict[str, dict[str, list[Any]]]
LEAST_MEASURED = 0.3  # of the time that should have been; with less left after stalls, the run is strained


def status_and_note(task: Task, trace: Trace, tables: Tables, figures: dict[str, Any]) -> tuple[str, str]:
    job = task.job
    one_rule = all(job.steady) and bool(job.rules) and len(set(job.rule_names)) == 1
    strain = trace.strain + _too_many_stalls(trace)
    if one_rule and not strain:
        strain = diagnosis.starvation(task, trace, figures.get("worst_error", 0), figures.get("swing", 0))
    untrue = trace.distortions + ([] if strain else _broken_laws(trace))
    causes = untrue + strain
    if not causes and one_rule:  # so that rule answers for any error
        causes = [_why_off(task, trace, tables["phases"], figures.get("worst_error", 0))]
    elif not causes:
        causes = [diagnosis.rivalry(task, trace), diagnosis.random_loss(task, tables["flows"])]
    queue = diagnosis.standing_queue(task, tables["links"], np.array(tables["phases"]["judged"]))
    status = "distorted" if untrue else "strained" if strain else "ok"
    return status, "; ".join(filter(None, [*causes, queue, _stalls(trace)]))


def _broken_laws(trace: Trace) -> list[str]:
    if not (broken := physics.violations(trace)):
        return []
    job = trace.job
    advice = (
        distortion.way_to_slow_down(job) if job.on_packets else "use a shorter --round-length, or packets"
    )
    return [f"{', and '.join(broken)}, which no real network does: {advice}"]


def _too_many_stalls(trace: Trace) -> list[str]:
    job = trace.job
    measured = sum(trace.weights(number).sum() for number in range(len(job.phases)))
    if measured >= LEAST_MEASURED * np.ptp(job.windows, axis=1).sum():
        return []
    return ["the machine stood still so often that little is left to measure: close other work"]


def _stalls(trace: Trace) -> str:
    if not trace.stalled:
        return ""
    stalled, left_out = (
        format_time(float(f"{seconds:.3g}")) for seconds in (trace.stalled, trace.left_out())
    )
    return (
        f"the whole run stood still for {stalled}; with the recovery, {left_out} is left out of the figures"
    )


def _why_off(task: Task, trace: Trace, phases: dict[str, list[Any]], worst_error: float) -> str:
    """About the judged phase that swings most, or else the one that is furthest off."""
    fleeting = diagnosis.fleeting_phases(task.job) & phases["judged"]
    lasting = ~fleeting & phases["judged"]
    swings, errors = (np.where(lasting, np.nan_to_num(phases[key]), 0) for key in ("swing", "worst_error"))
    if cause := diagnosis.why_swinging(trace, swings.max()):
        number = int(swings.argmax())
    elif errors.max() > FAR:
        number = int(errors.argmax())
        cause = diagnosis.why_far(task, trace, number)
    else:
        worth_saying = fleeting.sum() > 1 or worst_error > FAR
        return diagnosis.quick_changes(task, trace, fleeting) if fleeting.any() and worth_saying else ""
    return f"in phase {number}, {cause}" if len(errors) > 1 else cause
