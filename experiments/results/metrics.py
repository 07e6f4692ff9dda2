"""Hold a trace against the optimum: the rows of the runs, phases, flows and links tables."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairwire.fairness import RunError
from fairwire.fairness.paths import Array
from fairwire.fairness.problem import equivalent_rate

from ..backends.trace import Trace, window
from ..planning.job import Task
from . import diagnosis
from .diagnosis import FAR

Columns = dict[str, list[Any]]
STARVED = 0.3  # of its time, that one of a run's processes waited for a processor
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
    job = task.job
    tables: dict[str, Columns] = {"phases": {}, "flows": {}, "links": {}}
    for number in range(len(job.phases)):
        for name, rows in _phase(task, trace, number).items():
            for key, values in rows.items():
                tables[name].setdefault(key, []).extend(np.asarray(values).tolist())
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
    if not job.rules:
        figures["closest_alpha"] = _closest_alpha(task, tables["flows"])
    far = figures.get("worst_error", 0) > FAR and job.rules
    if far and not trace.strain and (waited := trace.facts.get("waited", 0)) > STARVED:
        trace.strain.append(
            f"the run waited for a processor {waited:.0%} of the time: "
            f"close other work, or use --scale {2 * job.scale:g}"
        )
    cause = "; ".join(trace.strain) or (_note(task, trace, phases) if job.rules else "")
    note = "; ".join(filter(None, [cause, diagnosis.standing_queue(task, tables["links"], judged)]))
    details = {"parameters": job.constants, "seed": job.seed, **trace.facts}
    series: dict[str, Any] = {
        "edges": job.edges,
        **{name: values.astype(np.float32) for name, values in trace.series.items()},
        "shadow_price": trace.series["shadow_price"],  # at a large α it is beyond a single float
    }
    return Record(
        _run_row(task, "strained" if trace.strain else "ok", figures, note), tables, details, series
    )


def jain(values: Array) -> float:
    squares = values @ values
    return float(values.sum() ** 2 / (len(values) * squares)) if squares else math.nan


def _run_row(task: Task, status: str, figures: dict[str, Any], note: str) -> dict[str, Any]:
    job = task.job
    row = {"run": task.number, "rule": job.rule_name, "alpha": job.alpha, "status": status}
    row |= {key: figures.get(key, math.nan) for key in FIGURES}
    row |= {
        "parameters": task.settings,
        "constants": job.constants.get("constants", ""),
        "repeat": task.repeat,
    }
    return row | {
        "duration": job.duration,
        "round_ms": job.round_seconds * 1e3,
        "scale": job.scale,
        "note": note,
        "swing": figures.get("swing", math.nan),
    }


def _phase(task: Task, trace: Trace, number: int) -> dict[str, dict[str, Any]]:
    job, timeline, target = task.job, task.job.timeline, task.targets[number]
    (phase, end), count, ends = job.phases[number], len(timeline.flows), timeline.graph.ends
    mean = {name: window(job, number, table) for name, table in trace.series.items()}
    goodput, arrived, expected, delay, link_loss = (
        window(job, number, table)
        for table in (trace.goodput, trace.arrived, trace.expected, trace.delay, trace.link_loss)
    )
    achieved, optimal, sending = mean["achieved_mbps"], target.rates, phase.active[:count]
    listed = np.flatnonzero(phase.sending[:count])
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        error = np.where(sending & (job.alpha > 0), achieved / optimal - 1, np.nan)
        loss, delay_ms = np.maximum(1 - arrived / expected, 0), delay / arrived * 1e3
        all_loss, price = np.maximum(1 - arrived.sum() / expected.sum(), 0), np.exp(target.log_prices)

    rates = {
        "optimal_mbps": optimal,
        "achieved_mbps": achieved,
        "error": error,
        "chosen_mbps": mean["chosen_mbps"],
    }
    rates |= {"sent_mbps": mean["sent_mbps"], "goodput_mbps": goodput, "wire_mbps": achieved / job.scale}
    flows = {"phase": [number] * len(listed), "flow": [timeline.flows[j].name for j in listed]}
    flows |= {key: values[listed] for key, values in (rates | {"loss": loss, "delay_ms": delay_ms}).items()}
    flows["bottleneck"] = [timeline.bottleneck(phase, int(j), optimal, target.log_prices) for j in listed]

    states = {"capacity_mbps": phase.capacity / 1e6, "load": mean["load"], "price": mean["price"]}
    states |= {"optimal_price": price, "queue_ms": mean["queue_ms"], "loss": link_loss}
    states |= {"shadow_price": mean["shadow_price"]}
    links = {"phase": [number] * len(job.used), "link": job.used}
    links |= {"from": [ends[i][0] for i in job.used], "to": [ends[i][1] for i in job.used]}
    links |= {key: values[job.used] for key, values in states.items()}

    gap = worst = typical = math.nan
    if sending.any():
        utility = timeline.weights[sending], timeline.scenario.weighting, job.alpha
        gap = 1 - equivalent_rate(achieved[sending], *utility) / equivalent_rate(optimal[sending], *utility)
        errors = np.abs(error[sending] if job.alpha else np.array([gap]))
        worst, typical = errors.max(), errors.mean()
    settled, near = trace.settled[number]
    row = {"phase": number, "start": phase.start, "end": end, "change": "; ".join(phase.causes)}
    row |= {"judged": bool(sending.any() and phase.controller), "worst_error": worst, "mean_error": typical}
    row |= {
        "settle_rounds": np.round(settled / job.round_seconds),
        "settle_seconds": settled,
        "near_seconds": near,
    }
    row |= {"throughput_mbps": achieved.sum(), "optimal_throughput_mbps": optimal.sum(), "utility_gap": gap}
    row |= {"jain": jain(error[sending] + 1), "evenness": jain(achieved[sending])}
    row |= {
        "loss": all_loss,
        "queue_ms": mean["queue_ms"].max(),
        "swing": diagnosis.swing(task, trace, number),
    }
    return {"phases": {key: [value] for key, value in row.items()}, "flows": flows, "links": links}


def _closest_alpha(task: Task, flows: Columns) -> float:
    """The α whose optimum is nearest to the achieved rates, by their summed distance in Mbit/s."""
    timeline, distance = task.job.timeline, {}
    column = {flow.name: j for j, flow in enumerate(timeline.flows)}
    for alpha in CANDIDATE_ALPHAS:
        with contextlib.suppress(RunError):
            best = [timeline.target(phase, alpha).rates for phase, _ in task.job.phases]
            rows = zip(flows["phase"], flows["flow"], flows["achieved_mbps"], strict=True)
            distance[alpha] = round(sum(abs(rate - best[k][column[name]]) for k, name, rate in rows), 6)
    if len(set(distance.values())) <= 1:
        return math.nan  # every α has the same optimum here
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
