"""The picture that a terminal shows during a run: each flow's rate as a bar, with a mark at its optimum."""

import numpy as np
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.text import Text

from fairwire.experiments.planning.job import Job, Task
from fairwire.experiments.planning.lengths import expected_end
from fairwire.experiments.reporting.wording import number
from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Sample

from . import output

SHOWN_FLOWS = 12
MBIT = 1e6  # bits

# Widths, in characters.
NAME_WIDTH = 24
RATE_BAR_WIDTH = 30
TIME_BAR_WIDTH = 60

FULL_BAR_FACTOR = 1.2  # a full bar stands for this many times the highest optimal rate
LEAST_SCALE_MBPS = 1e-12  # avoids a division by 0 while no flow sends


def draw_rates(title: str, task: Task, earlier: Sample, sample: Sample) -> Group:
    """Return a picture of how far the run has come, and of the flows' mean rates between two samples."""
    end_seconds = expected_end(task.job, sample)
    end_text = _describe_end(task.job, sample, end_seconds)
    parts: list[RenderableType] = [
        Text(f"{title}: {sample.time:.3g} {end_text}"),
        ProgressBar(total=end_seconds, completed=sample.time, width=TIME_BAR_WIDTH),
        Text(""),
        output.table(["<flow", "Mbit/s", "optimum", "<"], _rows(task, earlier, sample)),
    ]
    hidden_flows = len(task.job.timeline.flows) - SHOWN_FLOWS
    if hidden_flows > 0:
        parts.append(Text(f"and {hidden_flows} more"))
    return Group(*parts)


def _describe_end(job: Job, sample: Sample, end_seconds: float) -> str:
    """Return the words that follow the time in the heading."""
    if sample.measured_in:
        return f"of {end_seconds:.3g} s, measuring"
    if job.open_end:
        return "s, until the rates are at rest"
    return f"of {end_seconds:g} s"


def _rows(task: Task, earlier: Sample, sample: Sample) -> list[list[str]]:
    """Return a row for each flow that is shown. Flows that should be sending are chosen first."""
    job = task.job
    phase_optimum = task.optima[job.phase_at(sample.time)]
    optimal_mbps = phase_optimum.rates
    measured_mbps = _flow_rates_mbps(job, earlier, sample)
    full_bar_mbps = max(optimal_mbps.max(), LEAST_SCALE_MBPS) * FULL_BAR_FACTOR

    sending_first = np.argsort(optimal_mbps <= 0, kind="stable")
    rows = []
    for flow in sorted(sending_first[:SHOWN_FLOWS]):
        name = job.timeline.flows[flow].name
        measured = measured_mbps[flow]
        optimal = optimal_mbps[flow]
        bar = _bar(measured, optimal, full_bar_mbps)
        rows.append([name[:NAME_WIDTH], number(measured), number(optimal), bar])
    return rows


def _flow_rates_mbps(job: Job, earlier: Sample, sample: Sample) -> Array:
    """Return each flow's mean rate between two samples, summed over its subflows."""
    subflows = job.timeline.flow_subflows
    subflow_mbps = sample.rates_since(earlier) / MBIT
    return subflows.total(subflow_mbps[: len(subflows.owner)])


def _bar(measured_mbps: float, optimal_mbps: float, full_bar_mbps: float) -> str:
    """Return a bar as long as the measured rate, with a mark at the optimal rate."""
    filled_part = min(measured_mbps / full_bar_mbps, 1)
    filled = "━" * round(RATE_BAR_WIDTH * filled_part)
    characters = list(filled.ljust(RATE_BAR_WIDTH))
    mark_position = round(RATE_BAR_WIDTH * optimal_mbps / full_bar_mbps)
    characters[mark_position] = "┃"
    return "".join(characters)
