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
from . import diagnosis, verdict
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
    figures = _figures(task, trace, phases, tables["flows"])
    status, note = verdict.status_and_note(task, trace, tables, figures)
    details = {"parameters": job.constants, "titles": job.titles, "seed": job.seed, **trace.facts}
    series: dict[str, Any] = {
        "edges": job.edges,
        **{
            name: values.astype(float if name == "shadow_price" else np.float32)  # a large α needs the range
            for name, values in trace.series.items()
        },
    }
    return Record(_run_row(task, status, figures, note), dict(tables), details, series)


def _figures(task: Task, trace: Trace, phases: dict[str, Array], flows: Columns) -> dict[str, Any]:
    """Of the whole run, from those of its phases."""
    job = task.job
    figures: dict[str, Any] = {
        "peak_load": float(np.fmax.reduce(trace.peak_load)),
        "rounds": trace.rounds,
        "timeouts": trace.timeouts,
        "transfers": len(trace.transfer_seconds),
        "unfinished": int(np.isnan(trace.transfer_seconds).sum()),
        "left_out_seconds": trace.left_out(),
    }
    judged = phases["judged"].astype(bool)
    if judged.any():
        seconds = (phases["end"] - phases["start"])[judged]
        figures |= {key: float(np.average(phases[key][judged], weights=seconds)) for key in MEANS}
        figures |= {
            key: float(phases[key][judged].max()) for key in ("settle_seconds", "settle_rounds", "queue_ms")
        }
        figures["swing"] = float(np.fmax.reduce(phases["swing"][judged]))
        fleeting = judged & diagnosis.fleeting_phases(job)
        errors = [*phases["worst_error"][judged & ~fleeting]]
        if fleeting.any():
            errors.append(diagnosis.error_over(task, trace, np.flatnonzero(fleeting)))
        figures["worst_error"] = float(np.max(errors))
    if all(job.steady) and not job.rules:
        figures["closest_alpha"] = _closest_alpha(task, flows)
    return figures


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
        "dilation": job.dilation,
        "left_out_seconds": figures.get("left_out_seconds", 0.0),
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
