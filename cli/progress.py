"""Show a sweep as it goes: live rates on a terminal, and plain lines in a pipe."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from fairwire.experiments import Results
from fairwire.experiments.planning.job import Task
from fairwire.experiments.planning.lengths import expected_seconds, part_done
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.reporting import tables, wording
from fairwire.experiments.reporting.wording import number, percent
from fairwire.experiments.results.metrics import Record
from fairwire.experiments.watching import Watcher
from fairwire.protocol.counters import Sample
from fairwire.topologies.units import format_time

from . import output
from .status import STATUS

REFRESH_SECONDS = 0.3
RATE_SECONDS = 0.1  # on the wire: the least time between two samples from which a rate is shown
LIVE_FLOWS = 12
LISTED_FLOWS = 40  # more than these, and only the worst are printed
LISTED_RUNS = 20


class Progress(Watcher):
    def __init__(self) -> None:
        self.folder: Path | None = None
        self.live = Live(console=output.console())

    def note(self, text: str) -> None:
        output.note(text)

    def working(self, work: str, part_done: float | None = None) -> None:
        output.working(work, part_done)

    def begin(self, plan: Plan, folder: Path, left: int) -> None:
        self.plan, self.folder = plan, folder
        timeline, runs = plan.timeline, len(plan.tasks)
        counts = {"flow": int((~timeline.finite).sum()), "transfer": len(plan.tasks[0].ideal_seconds)}
        sizes = (f"{count:,} {what}{'s' * (count > 1)}" for what, count in counts.items() if count)
        size = ", ".join([f"{len(timeline.graph.nodes)} switches", *sizes])
        where = "on packets" if plan.emulated else "in the simulator"
        if plan.emulated and plan.study.round_length:
            where += f", in rounds of {format_time(plan.study.round_length)}"
        count = f"{left} of {runs} runs left" if left < runs else f"{runs} run{'s' * (runs > 1)}"
        output.say(f"{plan.scenario.name}: {size}; {count} {where}")

    def start(self, task: Task) -> Callable[[Sample], None]:
        title = self._title(task)
        output.working(f"{title}: starting")
        # A new one each time: a used one would first erase as many lines as it last drew.
        self.live = Live(console=output.console(), auto_refresh=False, transient=True)
        recent = deque[Sample](maxlen=4)
        drawn_at = -math.inf

        def see(sample: Sample) -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at < REFRESH_SECONDS:
                return
            drawn_at = time.monotonic()
            if not self.live.console.is_terminal:
                output.working(title, part_done(task.job, sample))
                return
            STATUS.clear()
            self.live.start()
            if not recent or sample.time - recent[-1].time > RATE_SECONDS / task.job.dilation:
                recent.append(sample)
            self.live.update(self._picture(task, recent[0], sample), refresh=True)

        return see

    def finish(self, record: Record) -> None:
        self.live.stop()
        task, run = self.plan.tasks[record.run["run"] - 1], SimpleNamespace(**record.run)
        listed = len(self.plan.tasks) <= LISTED_RUNS
        error = (
            ""
            if run.status == "failed" or task.job.timeline.finite.all()
            else f", {'worst' if run.alpha else 'utility'} error {percent(run.worst_error)}"
        )
        output.say("\n" * listed + f"{self._title(task)}: {wording.status(run)}{error}")
        if task.job.declared and task.job.on_packets and run.status != "failed":
            output.say(f"  {wording.lock_step(run)}")
        if remark := wording.remark(run):
            output.say(f"  {remark}")
        if run.transfers:
            output.say(
                f"  {run.transfers:,} transfer{'s' * (run.transfers > 1)}, {run.unfinished:,} unfinished"
            )
        if listed and record.tables and not task.job.timeline.finite.all():
            _show_flows(record, task)

    def _title(self, task: Task) -> str:
        return f"run {task.number}/{len(self.plan.tasks)}  {task.label}"

    def _picture(self, task: Task, earlier: Sample, sample: Sample) -> Group:
        job, flows = task.job, task.job.timeline.flows
        optimal, rates = task.targets[job.phase_at(sample.time)].rates, sample.rates_since(earlier) / 1e6
        rates = job.timeline.flow_subflows.total(rates[: len(job.timeline.flow_subflows.owner)])
        top = max(optimal.max(), 1e-12) * 1.2
        rows = []
        for j in sorted(np.argsort(optimal <= 0, kind="stable")[:LIVE_FLOWS]):
            bar = list(("━" * round(30 * min(rates[j] / top, 1))).ljust(30))
            bar[round(30 * optimal[j] / top)] = "┃"
            rows.append((flows[j].name[:24], number(rates[j]), number(optimal[j]), "".join(bar)))
        end, length = job.duration, f"of {job.duration:g} s"
        if sample.measured_in:
            end = sample.measured_in[1]
            length = f"of {end:.3g} s, measuring"
        elif job.open_end:
            end = max(expected_seconds(job), sample.time)
            length = "s, until the rates are at rest"
        heading = Text(f"{self._title(task)}: {sample.time:.3g} {length}")
        rates_table = output.table(["<flow", "Mbit/s", "optimum", "<"], rows)
        more = [Text(f"and {len(flows) - LIVE_FLOWS} more")] if len(flows) > LIVE_FLOWS else []
        return Group(heading, ProgressBar(end, sample.time, 60), Text(""), rates_table, *more)


def _show_flows(record: Record, task: Task) -> None:
    flows, scaled, phased = (
        record.tables["flows"],
        task.job.scale * task.job.dilation != 1,
        len(task.job.phases) > 1,
    )
    rows = range(len(flows["flow"]))
    listed = rows if len(rows) <= LISTED_FLOWS else np.argsort(-np.abs(flows["error"]), kind="stable")[:10]
    columns: dict[str, Any] = {"phase": ("phase", str)} if phased else {}
    columns |= {
        "<flow": ("flow", str),
        "optimal": ("optimal_mbps", number),
        "achieved Mbit/s": ("achieved_mbps", number),
    }
    columns |= {"on the wire": ("wire_mbps", number)} if scaled else {}
    columns |= {"error": ("error", lambda value: percent(value, signed=True)), "loss": ("loss", percent)}
    if "rtt_ms" in record.series:
        columns |= {"delay ms": ("delay_p50_ms", number), "p99": ("delay_p99_ms", number)}
        columns |= {"retransmits": ("retransmits", wording.whole)}
    columns |= (
        {"<rule": ("flow_rule", lambda rule: task.job.titles.get(rule, rule))}
        if len(set(flows["flow_rule"])) > 1
        else {}
    )
    output.show(list(columns), ([show(flows[key][k]) for key, show in columns.values()] for k in listed))
    if len(listed) < len(rows):
        output.say(f"These are the furthest off of {len(rows):,} rows; flows.csv has all.")


def show_summary(results: Results) -> None:
    for table in tables.comparisons(results, means=len(results.runs) > 1):
        output.say(f"\n{table.title}")
        output.show(table.headings, table.rows)
