"""Show a sweep as it goes: live rates on a terminal, and plain lines in a pipe."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

from rich.live import Live

from fairwire.experiments import Results
from fairwire.experiments.planning import estimates
from fairwire.experiments.planning.job import Task
from fairwire.experiments.planning.lengths import part_done
from fairwire.experiments.planning.variants import SweepPlan
from fairwire.experiments.reporting import tables, wording
from fairwire.experiments.results.metrics import Record
from fairwire.experiments.watching import Watcher
from fairwire.protocol.counters import Sample
from fairwire.topologies.units import format_time, to_digits

from . import output, progress_transfers
from .flow_table import show_flows
from .live_rates import draw_rates
from .status import STATUS

REFRESH_SECONDS = 0.3
RATE_SECONDS = 0.1  # on the wire: the least time between two samples from which a rate is shown
RECENT_SAMPLES = 4  # a rate is shown as the mean since the oldest of these
LISTED_RUNS = 20  # a sweep of more runs than this prints no table of flows


class Progress(Watcher):
    """The watcher of `fairwire run`, which prints what the sweep tells it."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self.live = Live(console=output.console())

    def note(self, text: str) -> None:
        output.note(text)

    def working(self, work: str, part_done: float | None = None) -> None:
        output.working(work, part_done)

    def begin(self, plan: SweepPlan, folder: Path, left: list[Task]) -> None:
        """Print the size of the scenario, the number of runs, where they run, and about how long."""
        self.plan = plan
        self.folder = folder
        size = _describe_size(plan)
        runs = _describe_runs(plan, len(left))
        backend = _describe_backend(plan)
        wait = estimates.format_wait(estimates.sweep_seconds([task.job for task in left]))
        output.say(f"{plan.scenario.name}: {size}; {runs} {backend}; about {wait} on this machine")

    def start(self, task: Task) -> Callable[[Sample], None]:
        """Return the function that shows a run's samples: rates on a terminal, a percentage in a pipe."""
        title = self._title(task)
        output.working(f"{title}: starting")
        # Each run needs a new display: a used one would first erase as many lines as it last drew.
        self.live = Live(console=output.console(), auto_refresh=False, transient=True)
        recent = deque[Sample](maxlen=RECENT_SAMPLES)
        drawn_at = -math.inf

        def show_sample(sample: Sample) -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at < REFRESH_SECONDS:
                return
            drawn_at = time.monotonic()
            if self.live.console.is_terminal:
                self._show_rates(task, recent, sample)
            else:
                output.working(title, part_done(task.job, sample))

        return show_sample

    def finish(self, record: Record) -> None:
        """Print how a run ended, and in a short sweep the rates of its flows."""
        self.live.stop()
        run = SimpleNamespace(**record.run)
        task = self.plan.tasks[run.run - 1]
        is_short_sweep = len(self.plan.tasks) <= LISTED_RUNS
        has_endless_flows = task.job.timeline.endless.any()

        headline = f"{self._title(task)}: {wording.status(run)}"
        if wording.follows_traces(run):
            headline += f", {wording.on_traces(run)}"
        elif run.status != "failed" and has_endless_flows:
            kind_of_error = "worst" if run.alpha else "utility"
            headline += f", {kind_of_error} error {wording.percent(run.worst_error)}"
        if is_short_sweep:
            headline = "\n" + headline
        output.say(headline)
        _show_details(run, task)
        if is_short_sweep and "flows" in record.tables and has_endless_flows:
            show_flows(record, task)

    def _title(self, task: Task) -> str:
        """Return the run's place in the sweep, and its settings."""
        seed = f", seed {task.seed}" if len(self.plan.study.seed) > 1 else ""
        return f"run {task.number}/{len(self.plan.tasks)}  {task.label}{seed}"

    def _show_rates(self, task: Task, recent: deque[Sample], sample: Sample) -> None:
        """Redraw the rates. The sample joins the `recent` ones if enough time has passed since the last."""
        STATUS.clear()
        self.live.start()
        least_seconds = RATE_SECONDS / task.job.dilation
        if not recent or sample.time - recent[-1].time > least_seconds:
            recent.append(sample)
        picture = draw_rates(self._title(task), task, recent[0], sample)
        self.live.update(picture, refresh=True)


def show_summary(results: Results) -> None:
    """Print the tables that compare the runs of a sweep."""
    has_several_runs = len(results.runs) > 1
    for table in tables.comparisons(results, means=has_several_runs):
        if len(results.runs) > LISTED_RUNS and table.title.startswith(tables.GUARANTEES):
            output.say("\nguarantees.csv says for each run whether its paper's guarantee held.")
            continue
        output.say(f"\n{table.title}")
        output.show_table(table.headings, table.rows)


def _describe_size(plan: SweepPlan) -> str:
    """Return a text such as "4 switches, 3 flows"."""
    if len(plan.variants) > 1:
        return f"{len(plan.variants)} variants of the scenario"
    timeline = plan.first.timeline
    endless_flows = int(timeline.endless.sum())
    parts = [f"{len(timeline.graph.nodes)} switches"]
    if endless_flows:
        parts.append(f"{endless_flows:,} {output.noun_for(endless_flows, 'flow')}")
    parts += progress_transfers.size(plan.tasks[0])
    return ", ".join(parts)


def _describe_runs(plan: SweepPlan, left: int) -> str:
    """Return a text such as "6 runs", or "2 of 6 runs left" for a sweep that is resumed."""
    runs = len(plan.tasks)
    if left < runs:
        return f"{left} of {runs} runs left"
    return f"{runs} {output.noun_for(runs, 'run')}"


def _describe_backend(plan: SweepPlan) -> str:
    """Say where the runs take place, and on packets the length of a round if all runs have the same."""
    if not plan.emulated:
        return "in the simulator"
    if plan.study.round_length:
        round_seconds = to_digits(plan.study.round_length, 3)  # a dilation may have divided it unevenly
        return f"on packets, in rounds of {format_time(round_seconds)}"
    return "on packets"


def _show_details(run: SimpleNamespace, task: Task) -> None:
    """Print the indented lines under a run's headline."""
    ran_in_lock_step = task.job.declared and task.job.on_packets
    if ran_in_lock_step and run.status != "failed":
        output.say(f"  {wording.lock_step(run)}")
    remark = wording.remark(run)
    if remark:
        output.say(f"  {remark}")
    progress_transfers.show_count(run)
