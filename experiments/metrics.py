"""Hold a trace against the optimum: the rows of the runs, phases, flows and links tables."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairwire.fairness import RunError
from fairwire.fairness.paths import Array
from fairwire.fairness.problem import equivalent_rate
from fairwire.hosts.wire import MIN_FRAME
from fairwire.topologies.units import format_time

from .plan import Task, find_target
from .trace import Trace

Columns = dict[str, list[Any]]
FAR = 0.05  # a run that is further off than this says why
SATURATED = 0.08  # of processor time left idle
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
    if job.tcp:
        figures["closest_alpha"] = _closest_alpha(task, tables["flows"])
    far = figures.get("worst_error", 0) > FAR and not job.tcp
    if far and not trace.strain and trace.facts.get("idle", 1) < SATURATED:
        trace.strain.append(
            f"the processors had no time to spare: close other work, or use --scale {2 * job.scale:g}"
        )
    note = "; ".join(trace.strain) or (_why_far(task, trace, phases) if far else "")
    parameters = {} if job.tcp else vars(job.rule().param)
    details = {"parameters": parameters, "seed": job.seed, **trace.facts}
    series: dict[str, Any] = {
        "edges": job.edges,
        **{name: values.astype(np.float32) for name, values in trace.series.items()},
    }
    return Record(
        _run_row(task, "strained" if trace.strain else "ok", figures, note), tables, details, series
    )


def jain(values: Array) -> float:
    squares = values @ values
    return float(values.sum() ** 2 / (len(values) * squares)) if squares else math.nan


def _run_row(task: Task, status: str, figures: dict[str, Any], note: str) -> dict[str, Any]:
    job = task.job
    constants = "" if job.tcp else getattr(job.rule().param, "constants", "")
    row = {"run": task.number, "rule": job.rule_name, "alpha": job.alpha, "status": status}
    row |= {key: figures.get(key, math.nan) for key in FIGURES}
    row |= {"parameters": task.settings, "constants": constants, "repeat": task.repeat}
    return row | {
        "duration": job.duration,
        "round_ms": job.round_seconds * 1e3,
        "scale": job.scale,
        "note": note,
    }


def _window(task: Task, number: int, table: Array) -> Array:
    """The mean over the second half of a phase."""
    (phase, end), edges = task.job.phases[number], task.job.edges
    first, last = edges.searchsorted([(phase.start + end) / 2, end])
    return np.average(table[first:last], axis=0, weights=np.diff(edges[first : last + 1]))


def _phase(task: Task, trace: Trace, number: int) -> dict[str, dict[str, Any]]:
    job, timeline, target = task.job, task.job.timeline, task.targets[number]
    (phase, end), count, ends = job.phases[number], len(timeline.flows), timeline.graph.ends
    mean = {name: _window(task, number, table) for name, table in trace.series.items()}
    goodput, arrived, expected, delay, link_loss = (
        _window(task, number, table)
        for table in (trace.goodput, trace.arrived, trace.expected, trace.delay, trace.link_loss)
    )
    achieved, optimal, sending = mean["achieved_mbps"], target.rates, phase.active[:count]
    listed = np.flatnonzero([flow.sends_at(phase.start) for flow in timeline.flows])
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
    row |= {"loss": all_loss, "queue_ms": mean["queue_ms"].max()}
    return {"phases": {key: [value] for key, value in row.items()}, "flows": flows, "links": links}


def _closest_alpha(task: Task, flows: Columns) -> float:
    """The α whose optimum is nearest to the achieved rates, by their summed distance in Mbit/s."""
    timeline, distance = task.job.timeline, {}
    column = {flow.name: j for j, flow in enumerate(timeline.flows)}
    for alpha in CANDIDATE_ALPHAS:
        with contextlib.suppress(RunError):
            best = [find_target(timeline, k, alpha).rates for k in range(len(task.job.phases))]
            rows = zip(flows["phase"], flows["flow"], flows["achieved_mbps"], strict=True)
            distance[alpha] = round(sum(abs(rate - best[k][column[name]]) for k, name, rate in rows), 6)
    if len(set(distance.values())) <= 1:
        return math.nan  # every α has the same optimum here
    return float(min(distance, key=lambda alpha: distance[alpha]))


def _why_far(task: Task, trace: Trace, phases: dict[str, Array]) -> str:
    job = task.job
    number = int(np.argmax(np.where(phases["judged"], phases["worst_error"], -1)))
    (phase, end), optimal = job.phases[number], task.targets[number].rates
    achieved, chosen, packets = (
        _window(task, number, table)
        for table in (trace.series["achieved_mbps"], trace.series["chosen_mbps"], trace.arrived)
    )
    j = int(np.argmax(np.abs(achieved - optimal) / np.where(optimal > 0, optimal, np.inf)))
    name, where = job.timeline.flows[j].name, f"in phase {number}, " * (len(job.phases) > 1)
    rounds = (end - phase.start) / job.round_seconds
    if any(job.timeline.scenario.links[i // 2].loss for i in phase.routes[j]):
        return f"{where}flow {name!r} crosses a link that is set to lose packets, unlike in the optimum"
    if trace.facts and optimal[j] * 1e6 / job.scale * (end - phase.start) / 2 < 8 * MIN_FRAME * 2 / FAR:
        return f"{where}the optimum of flow {name!r}, {optimal[j]:.2g} Mbit/s, is too small to measure"
    if trace.facts and (counted := packets[j] * (end - phase.start) / 2) < 2 / FAR:
        return f"{where}flow {name!r} was counted from only {counted:.0f} packets: run for longer"
    if abs(achieved[j] - chosen[j]) > abs(chosen[j] - optimal[j]):
        return f"{where}flow {name!r} got {achieved[j] / chosen[j]:.0%} of its rate: a queue filled"
    return (
        f"{where}the rule was not near the optimum in the second half of {rounds:,.0f} rounds "
        f"({format_time(round(end - phase.start, 3))}): run for longer, or change its parameters"
    )
