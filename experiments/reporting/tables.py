"""The tables that compare runs, as text for the terminal, the report and a notebook alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ..results.reading import StoredResults
from ..results.summary import ALL_ALIKE, OVER_REPEATS, OVER_SEEDS
from . import transfers
from .networks import separate_networks
from .text_table import RUN_HEADINGS, Table, run_cells, run_labels
from .wording import interval, number, percent, three_decimals, whole

GUARANTEES = "Did the paper's guarantee hold, up to the first change?"
MOST_ROWS = 400  # a longer table is cut


class _Mean(NamedTuple):
    """A column of the table of means."""

    heading: str
    name: str  # in the summary
    to_text: Callable[[Any], str] = number


USUAL_MEANS = (
    _Mean("total Mbit/s", "throughput_mbps"),
    _Mean("evenness", "evenness", three_decimals),
    _Mean("worst error", "worst_error", percent),
    _Mean("rounds to settle", "settle_rounds", whole),
)
TRACE_MEANS = (
    _Mean("total Mbit/s", "throughput_mbps"),
    _Mean("capacity used", "capacity_used", percent),
    _Mean("mean delay ms", "delay_ms"),
    _Mean("error over time", "tracking_error", percent),
)


def comparisons(results: StoredResults, means: bool = True) -> list[Table]:
    """Return the tables that have something to say of these results. `means` adds one that lists the runs."""
    tables = []
    if means:
        tables.append(_means(results))
    tables.append(_separate_networks(results))
    tables.append(_competing_rules(results))
    tables.append(transfers.slowdown_table(results))
    tables.append(_guarantees(results))
    return [_cut(table) for table in tables if table.rows]


def has_repeats(results: StoredResults) -> bool:
    """Return whether any combination of rule, α and parameters finished more than once."""
    return bool(results.summary["runs"].max() > 1)


def _cut(table: Table) -> Table:
    """Return at most `MOST_ROWS` of a table, with a title that says so if some are left out."""
    row_count = len(table.rows)
    if row_count <= MOST_ROWS:
        return table
    return Table(
        title=f"{table.title} (the first {MOST_ROWS} rows of {row_count:,})",
        headings=table.headings,
        rows=table.rows[:MOST_ROWS],
    )


def _means(results: StoredResults) -> Table:
    """Return the main figures of each run, or their means over repeats. They are of endless flows."""
    title = _title_of_means(results.summary)
    columns = TRACE_MEANS if results.scenario.traces else USUAL_MEANS
    headings = [*RUN_HEADINGS, *(column.heading for column in columns)]
    if not results.timeline.endless.any():
        return Table(title, headings, rows=[])
    rows = []
    for row in results.summary.itertuples():
        cells = [interval(row, column.name, column.to_text) for column in columns]
        rows.append([*run_cells(row), *cells])
    return Table(title, headings, rows)


def _title_of_means(summary: pd.DataFrame) -> str:
    """Return a title that says what the intervals are over, and why runs that were repeated have none."""
    kinds_of_interval = set(summary["interval"])
    title = "The runs"
    if OVER_SEEDS in kinds_of_interval:
        title = "Means over the seeds, with 95% confidence intervals"
    elif OVER_REPEATS in kinds_of_interval:
        title = "Means over the repeats, with 95% confidence intervals"
    if OVER_SEEDS in kinds_of_interval and summary["seeds"].max() == 2:
        title += ". With only two seeds they are very wide; five seeds make them about seven times narrower"

    cause = "the simulated runs are identical, since no seed changes anything in them"
    if kinds_of_interval == {ALL_ALIKE}:
        title += f". There is no interval: {cause}"
    elif ALL_ALIKE in kinds_of_interval:
        title += f". There is no interval where a row lacks it: {cause}"
    return title


def _separate_networks(results: StoredResults) -> Table:
    """Return the first phase's figures for each network, where a scenario holds a few to compare them."""
    labels = run_labels(results)
    rows = []
    networks = separate_networks(results.timeline)
    if len(networks) == 1 or all(len(flow_names) == 1 for flow_names in networks.values()):
        networks = {}
    for name, flow_names in networks.items():
        flows = results.flows
        in_network = flows["flow"].isin(flow_names)
        in_first_phase = flows["phase"] == 0
        for run, run_flows in flows[in_network & in_first_phase].groupby("run"):
            achieved_mbps = run_flows["achieved_mbps"]
            optimal_mbps = run_flows["optimal_mbps"]
            errors = run_flows["error"].abs()
            cells = [
                name,
                *labels[run],
                number(achieved_mbps.sum()),
                number(optimal_mbps.sum()),
                number(achieved_mbps.min()),
                percent(errors.max()),
            ]
            rows.append(cells)
    headings = ["<network", *RUN_HEADINGS, "total Mbit/s", "optimal", "slowest flow", "worst error"]
    return Table("Each network by itself", headings, rows)


def _competing_rules(results: StoredResults) -> Table:
    """Return each rule's share of the traffic, for the phases that have flows of several rules."""
    groups = results.groups
    has_phases = groups["phase"].max() > 0
    headings = list(RUN_HEADINGS)
    if has_phases:
        headings.append("phase")
    headings += ["<group", "flows", "Mbit/s", "share", "optimal share", "mean delay ms", "loss"]

    labels = run_labels(results)
    has_rivals = groups.duplicated(["run", "phase"], keep=False)
    rows = []
    for group in groups[has_rivals].itertuples():
        cells = list(labels[group.run])
        if has_phases:
            cells.append(str(group.phase))
        cells += [
            results.title(group.run, group.flow_rule),
            str(group.flows),
            number(group.achieved_mbps),
            percent(group.share),
            percent(group.optimal_share),
            number(group.delay_ms),
            percent(group.loss),
        ]
        rows.append(cells)
    return Table("Rules that compete", headings, rows)


def _guarantees(results: StoredResults) -> Table:
    """Return, for each run of a paper's rule, which of the theorem's promises it kept."""
    labels = run_labels(results)
    rows = []
    for row in results.guarantees.itertuples():
        cells = [
            *labels[row.run],
            f"{row.epsilon:.3g}",
            _feasibility(row),
            _within_epsilon(row),
            _within_k_rounds(row),
            _yes_or_no(row.proved),
        ]
        rows.append(cells)
    headings = [*RUN_HEADINGS, "ε", "<always feasible", "<within ε", "<within K rounds", "<proved for it"]
    return Table(GUARANTEES, headings, rows)


def _yes_or_no(held: bool) -> str:
    return "yes" if held else "no"


def _feasibility(row: Any) -> str:
    """Say whether no link was ever overloaded, and whether the paper promised that."""
    answer = _yes_or_no(row.always_feasible)
    if not row.always_feasible and not row.feasibility_promised:
        answer += " (not promised)"
    return f"{answer}: peak load {row.peak_load:.4f}"


def _within_epsilon(row: Any) -> str:
    """Say whether the utility came as close to the optimum's as the paper promised."""
    answer = _yes_or_no(row.within_epsilon)
    gap = percent(row.utility_gap)
    bound = percent(row.promised_gap)
    return f"{answer}: gap {gap}, bound {bound}"


def _within_k_rounds(row: Any) -> str:
    """Say whether the utility came that close within the paper's K rounds."""
    answer = _yes_or_no(row.within_k_rounds)
    reached = "not reached in this run"
    if pd.notna(row.rounds_to_epsilon):
        reached = whole(row.rounds_to_epsilon)
    promised = whole(row.promised_rounds)
    return f"{answer}: {reached}, K = {promised}"
