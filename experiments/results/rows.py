"""A trace beside the optimum, as the rows of the phases, flows, paths, links and transfers tables."""

import math
from typing import Any

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.fairness.problem import equivalent_rate
from fairwire.protocol.counters import PERCENTILES

from ..backends.trace import Trace, rows_of
from ..planning.job import Task
from . import diagnosis

Table = dict[str, Any]  # a list or an array for each column


def jain(values: Array) -> float:
    squares = values @ values
    return float(values.sum() ** 2 / (len(values) * squares)) if squares else math.nan


class PhaseRows:
    """Only endless flows have an error: a transfer's measure is its time."""

    def __init__(self, task: Task, trace: Trace, number: int) -> None:
        self.task, self.job, self.timeline, self.trace, self.number = (
            task,
            task.job,
            task.job.timeline,
            trace,
            number,
        )
        (self.phase, self.end), self.target = self.job.phases[number], task.targets[number]
        self.mean = {name: self._mean(table) for name, table in trace.series.items()}
        self.arrived, self.expected = self._mean(trace.arrived), self._mean(trace.expected)
        self.achieved, self.optimal, count = (
            self.mean["achieved_mbps"],
            self.target.rates,
            len(self.target.rates),
        )
        self.listed, self.sending = np.flatnonzero(self.phase.sending[:count]), self.phase.active[:count]
        self.endless = self.sending & ~self.timeline.finite
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            self.error = np.where(
                self.endless & (self.job.alpha > 0), self.achieved / self.optimal - 1, np.nan
            )

    def tables(self) -> dict[str, Table]:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            row = {key: [value] for key, value in self._summary().items()}
            tables = {"phases": row, "flows": self._flows(), "paths": self._paths(), "links": self._links()}
        return {
            name: {"phase": [self.number] * len(next(iter(table.values())))} | table
            for name, table in tables.items()
        }

    def _mean(self, table: Array) -> Array:
        return self.trace.mean(self.number, table)

    def _flows(self) -> Table:
        timeline, listed, trace, mean = self.timeline, self.listed, self.trace, self.mean
        figures = {
            "optimal_mbps": self.optimal,
            "achieved_mbps": self.achieved,
            "error": self.error,
            "chosen_mbps": mean["chosen_mbps"],
            "sent_mbps": mean["sent_mbps"],
            "goodput_mbps": self._mean(trace.goodput),
            "wire_mbps": self.achieved / self.job.scale / self.job.dilation,
            "loss": np.maximum(1 - self.arrived / self.expected, 0),
            "delay_ms": self._mean(trace.delay) / self.arrived * 1e3,
        }
        later = {
            f"delay_p{p}_ms": 1e3 * values
            for p, values in zip(PERCENTILES, trace.delays[self.number], strict=True)
        }
        later["rtt_ms"] = later["retransmits"] = np.full(len(self.optimal), np.nan)
        if "rtt_ms" in trace.series:
            rtt, resent = (
                trace.series[name][rows_of(self.job, self.number)] for name in ("rtt_ms", "retransmits")
            )
            later |= {
                "rtt_ms": np.nansum(rtt, 0) / np.isfinite(rtt).sum(0),
                "retransmits": resent.sum(0).round(),
            }
        return {
            "flow": [timeline.flows[j].name for j in listed],
            **{key: values[listed] for key, values in figures.items()},
            "bottleneck": [
                timeline.bottleneck(self.phase, j, self.optimal, self.target.log_prices)
                for j in listed.tolist()
            ],
            "flow_rule": [self.job.rule_names[j] for j in listed],
            **{key: values[listed] for key, values in later.items()},
        }

    def _paths(self) -> Table:
        timeline, owner = self.timeline, self.timeline.flow_subflows.owner
        subflows = np.flatnonzero(self.phase.sending[owner] & (self.phase.paths.hops > 0))
        return {
            "flow": [timeline.flows[j].name for j in owner[subflows]],
            "path": [" → ".join(timeline.nodes_on(self.phase.routes[subflow])) for subflow in subflows],
            "achieved_mbps": self._mean(self.trace.subflow_mbps)[subflows],
        }

    def _links(self) -> Table:
        used, ends, mean = self.job.used, self.timeline.graph.ends, self.mean
        states = {
            "capacity_mbps": self.phase.capacity / 1e6,
            "load": mean["load"],
            "price": mean["price"],
            "optimal_price": np.exp(self.target.log_prices),
            "queue_ms": mean["queue_ms"],
            "loss": self._mean(self.trace.link_loss),
            "shadow_price": mean["shadow_price"],
        }
        named = {"link": used, "from": [ends[i][0] for i in used], "to": [ends[i][1] for i in used]}
        return named | {key: values[used] for key, values in states.items()}

    def _summary(self) -> dict[str, Any]:
        job, timeline, phase, endless = self.job, self.timeline, self.phase, self.endless
        gap = worst = typical = math.nan
        if endless.any():
            utility = timeline.weights[endless], timeline.scenario.weighting, job.alpha
            got, most = (equivalent_rate(rates[endless], *utility) for rates in (self.achieved, self.optimal))
            gap = 1 - got / most if most else math.nan
            errors = np.abs(self.error[endless] if job.alpha else np.array([gap]))
            worst, typical = errors.max(), errors.mean()
        course = self.trace.course
        return {
            "start": phase.start,
            "end": self.end,
            "change": "; ".join(phase.causes),
            "judged": bool(self.sending.any() and phase.controller),
            "worst_error": worst,
            "mean_error": typical,
            "settle_rounds": course.settle_rounds[self.number],
            "settle_seconds": course.settle_seconds[self.number],
            "near_seconds": course.near_seconds[self.number],
            "throughput_mbps": self.achieved.sum(),
            "optimal_throughput_mbps": self.optimal.sum(),
            "utility_gap": gap,
            "jain": jain(self.error[endless] + 1),
            "evenness": jain(self.achieved[endless]),
            "loss": np.maximum(1 - self.arrived.sum() / self.expected.sum(), 0),
            "queue_ms": self.mean["queue_ms"].max(),
            "swing": diagnosis.swing(self.task, self.trace, self.number),
            "peak_load": self.trace.peak_load[self.number],
            "measured_from": job.windows[self.number, 0],
        }


def transfer_rows(task: Task, trace: Trace) -> Table:
    job, transfers = task.job, task.job.transfers
    trips = [job.timeline.route_requests[j] for j in transfers.channel]
    return {
        "flow": transfers.name,
        "bytes": transfers.bytes.astype(np.int64),
        "start": transfers.start,
        "seconds": trace.transfer_seconds,
        "ideal_seconds": task.ideal_seconds,
        "slowdown": trace.transfer_seconds / task.alone_seconds,
        "alone_seconds": task.alone_seconds,
        "from": [trip.source for trip in trips],
        "to": [trip.target for trip in trips],
        "flow_rule": [job.rule_names[j] for j in transfers.channel],
    }
