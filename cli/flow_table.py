"""The table that is printed after a run: what each flow achieved, beside its optimum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fairwire.experiments.planning.job import Task
from fairwire.experiments.reporting.wording import number, percent, whole
from fairwire.experiments.results.metrics import Record

from . import output

MAX_ROWS = 40  # of a longer table, only the worst rows are printed
WORST_ROWS = 10


class _Column(NamedTuple):
    """A printed column."""

    heading: str
    key: str  # its name in flows.csv
    to_text: Callable[[Any], str]


def show_flows(record: Record, task: Task) -> None:
    """Print a row for each flow in each phase, or only those furthest from the optimum if there are many."""
    flows = record.tables["flows"]
    row_count = len(flows["flow"])
    if row_count <= MAX_ROWS:
        shown = list(range(row_count))
    else:
        worst_first = np.argsort(-np.abs(flows["error"]), kind="stable")
        shown = worst_first[:WORST_ROWS].tolist()

    columns = _choose_columns(record, task)
    rows = []
    for row in shown:
        rows.append([column.to_text(flows[column.key][row]) for column in columns])
    output.show_table([column.heading for column in columns], rows)
    if len(shown) < row_count:
        output.say(f"These are the furthest off of {row_count:,} rows; flows.csv has all.")


def _choose_columns(record: Record, task: Task) -> list[_Column]:
    """Return the columns that have something to say about this run."""
    job = task.job
    columns = []
    if len(record.tables["phases"]["phase"]) > 1:
        columns.append(_Column("phase", "phase", str))
    columns += [
        _Column("<flow", "flow", str),
        _Column("optimal", "optimal_mbps", number),
        _Column("achieved Mbit/s", "achieved_mbps", number),
    ]
    wire_rates_differ = job.scale * job.dilation != 1
    if wire_rates_differ:
        columns.append(_Column("on the wire", "wire_mbps", number))
    columns += [
        _Column("error", "error", lambda error: percent(error, signed=True)),
        _Column("loss", "loss", percent),
    ]
    has_tcp = "rtt_ms" in record.series
    if has_tcp or job.programs or job.timeline.graph.traces:
        columns += [
            _Column("median delay ms", "delay_p50_ms", number),
            _Column("p99 ms", "delay_p99_ms", number),
        ]
    if has_tcp:
        columns.append(_Column("retransmits", "retransmits", whole))
    rules = set(record.tables["flows"]["flow_rule"])
    if len(rules) > 1:
        columns.append(_Column("<rule", "flow_rule", lambda rule: job.titles.get(rule, rule)))
    return columns
