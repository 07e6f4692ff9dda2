"""Hold a trace against the optimum: all that is stored of a run, with its figures and its note."""

import contextlib
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairwire.fairness import RunError
from fairwire.fairness.paths import Array

from ..backends.trace import Trace
from ..planning.job import Task
from . import diagnosis
from .diagnosis import FAR
from .guarantee import guarantee_rows
from .rows import PhaseRows, transfer_rows

Columns = dict[str, list[Any]]
CANDIDATE_ALPHAS = (0, 0.25, 0.5, 1, 2, 4, 8, math.inf)
MEANS = (
    "throughput_mbps",
    "optimal_throughput_mbps",
    "utility_gap",
    "jain",
    "evenness",
    "mean_error",
    "loss",
)
FIGURES = ("worst_error", "settle_rounds", "settle_seconds", *MEANS, "queue_ms", "closest_alpha")


@dataclass
class Record:
    """All that is stored of one run."""

    run: dict[str, Any]
    tables: dict[str, Columns] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Array] = field(default_factory=dict)


def failure(task: Task, error: Exception) -> Record:
    return Record(_run_row(task, "failed", {}, str(error)))


def judge(task: Task, trace: Trace) -> Record:
    job = trace.job
    task = replace(task, job=job)
    tables: dict[str, Columns] = defaultdict(dict)
    parts = [PhaseRows(task, trace, number).tables() for number in range(len(job.phases))]
    for part in *parts, {"transfers": transfer_rows(task, trace)}:
        for name, rows in part.items():
            for key, values in rows.items():
                tables[name].setdefault(key, []).extend(
                    values if isinstance(values, list) else values.tolist()
                )
    tables["guarantees"] = guarantee_rows(task, trace, tables["phases"])
    phases = {key: np.array(values) for key, values in tables["phases"].items()}
    judged, seconds = phases["judged"], phases["end"] - phases["start"]
    figures: dict[str, Any] = {}
    if judged.any():
        figures = {key: float(np.average(phases[key][judged], weights=seconds[judged])) for key in MEANS}
        figures |= {
            key: float(phases[key][judged].max()) for key in ("worst_error", "settle_seconds", "queue_ms")
        }
        figures["settle_rounds"] = float(phases["settle_rounds"][judged].max())
        figures["swing"] = float(np.fmax.reduce(phases["swing"][judged]))
    figures |= {
        "peak_load": float(np.fmax.reduce(trace.peak_load)),
        "rounds": trace.rounds,
        "timeouts": trace.timeouts,
        "transfers": len(trace.transfer_seconds),
        "unfinished": int(np.isnan(trace.transfer_seconds).sum()),
    }
    steady = all(job.steady)
    if steady and not job.rules:
        figures["closest_alpha"] = _closest_alpha(task, tables["flows"])
    alone = steady and job.rules and len(set(job.rule_names)) == 1  # so the rule answers for any error
    if alone and not trace.strain:
        trace.strain += diagnosis.starvation(
            task, trace, *(figures.get(key, 0) for key in ("worst_error", "swing"))
        )
    cause = "; ".join(trace.strain) or (
        _note(task, trace, phases) if alone else diagnosis.rivalry(tables["flows"], job.titles)
    )
    note = "; ".join(filter(None, [cause, diagnosis.standing_queue(task, tables["links"], judged)]))
    details = {"parameters": job.constants, "titles": job.titles, "seed": job.seed, **trace.facts}
    series: dict[str, Any] = {
        "edges": job.edges,
        **{
            name: values.astype(float if name == "shadow_price" else np.float32)  # a large α needs the range
            for name, values in trace.series.items()
        },
    }
    return Record(
        _run_row(task, "strained" if trace.strain else "ok", figures, note), dict(tables), details, series
    )


def _run_row(task: Task, status: str, figures: dict[str, Any], note: str) -> dict[str, Any]:
    job = task.job
    row = {"run": task.number, "rule": job.rule_name, "alpha": job.alpha, "status": status}
    row |= {key: figures.get(key, math.nan) for key in FIGURES}
    row |= {
        "parameters": task.settings,
        "constants": job.constants.get("constants", ""),
        "repeat": task.repeat,
    }
    rounds = figures.get("rounds", 0)
    round_seconds = job.duration / rounds if job.free_round_seconds and rounds else job.round_seconds
    return row | {
        "duration": job.duration,
        "round_ms": round_seconds * 1e3,
        "scale": job.scale,
        "note": note,
        "swing": figures.get("swing", math.nan),
        "routing": job.timeline.scenario.routing,
        "transfers": figures.get("transfers", 0),
        "unfinished": figures.get("unfinished", 0),
        "title": task.title,
        "loads": job.loads,
        "peak_load": figures.get("peak_load", math.nan),
        "rounds": rounds,
        "timeouts": figures.get("timeouts", 0),
    }


def _closest_alpha(task: Task, flows: Columns) -> float:
    """The α whose optimum is nearest to the achieved rates, by their summed distance in Mbit/s."""
    timeline, distance = task.job.timeline, {}
    column = {flow.name: j for j, flow in enumerate(timeline.flows)}
    for alpha in CANDIDATE_ALPHAS:
        with contextlib.suppress(RunError):
            best = [timeline.target(phase, alpha).rates for phase, _ in task.job.phases]
            rows = zip(flows["phase"], flows["flow"], flows["achieved_mbps"], strict=True)
            distance[alpha] = round(sum(abs(rate - best[k][column[name]]) for k, name, rate in rows), 6)
    if not distance or len({round(value, 3) for alpha, value in distance.items() if alpha}) <= 1:
        return math.nan  # every α has the same optimum here, apart from the ties of 0
    return float(min(distance, key=lambda alpha: distance[alpha]))


def _note(task: Task, trace: Trace, phases: dict[str, Array]) -> str:
    """About the judged phase that swings most, or else the one that is furthest off."""
    swings, errors = (
        np.where(phases["judged"], np.nan_to_num(phases[key]), 0) for key in ("swing", "worst_error")
    )
    if cause := diagnosis.why_swinging(trace, swings.max()):
        number = int(swings.argmax())
    elif errors.max() > FAR:
        cause = diagnosis.why_far(task, trace, number := int(errors.argmax()))
    else:
        return ""
    return f"in phase {number}, {cause}" if len(errors) > 1 else cause
