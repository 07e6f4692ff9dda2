"""The tables that compare runs, as text for the terminal, the report and a notebook alike."""

from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

from fairwire.topologies.units import format_alpha

from ..planning.job import method_name
from ..results.digests import QUANTILES
from ..results.reading import StoredResults
from .wording import interval, number, percent, whole

MOST_ROWS = 400
MOST_PARTS = 4


class Table(NamedTuple):
    """A heading that starts with < is for text."""

    title: str
    headings: list[str]
    rows: list[list[str]]


def comparisons(results: StoredResults, means: bool = True) -> list[Table]:
    """Those that have something to say of these results."""
    tables = [*([_means(results)] if means else []), _parts(results), _groups(results), _slowdowns(results)]
    tables.append(_guarantees(results))
    return [_cut(table) for table in tables if table.rows]


def _cut(table: Table) -> Table:
    if len(table.rows) <= MOST_ROWS:
        return table
    title = f"{table.title} (the first {MOST_ROWS} rows of {len(table.rows):,})"
    return Table(title, table.headings, table.rows[:MOST_ROWS])


def _labels(results: StoredResults) -> dict[int, list[str]]:
    """The two cells that name each run."""
    return {
        row.run: [method_name(row.title, row.parameters), format_alpha(row.alpha)]
        for row in results.runs.itertuples()
    }


def _means(results: StoredResults) -> Table:
    rows = [
        [
            method_name(row.title, row.parameters),
            format_alpha(row.alpha),
            interval(row, "throughput_mbps"),
            interval(row, "evenness", lambda value: "–" if pd.isna(value) else f"{value:.3f}"),
            interval(row, "worst_error", percent),
            interval(row, "settle_rounds", whole),
        ]
        for row in results.summary.itertuples()
        if not results.timeline.finite.all()
    ]
    title = (
        "Means over the repeats, with 95% confidence intervals"
        if results.summary["runs"].max() > 1
        else "The runs"
    )
    return Table(title, ["<rule", "α", "total Mbit/s", "evenness", "worst error", "rounds to settle"], rows)


def _parts(results: StoredResults) -> Table:
    """A scenario may hold a few separate networks, to compare them."""
    parts = list(nx.connected_components(nx.Graph(results.timeline.graph.ends)))
    members = [
        [flow.name for flow in results.timeline.flows if flow.ends[0] in part]
        for part in parts[: MOST_PARTS + 1]
    ]
    rows, labels = [], _labels(results)
    for names in members if 1 < len(parts) <= MOST_PARTS and min(map(len, members)) > 1 else ():
        first_words = {name.split()[0] for name in names}
        name = first_words.pop() if len(first_words) == 1 else f"with {names[0]}"
        flows = results.flows[results.flows["flow"].isin(names) & (results.flows["phase"] == 0)]
        for run, own in flows.groupby("run"):
            rates = own["achieved_mbps"].sum(), own["optimal_mbps"].sum(), own["achieved_mbps"].min()
            rows.append([name, *labels[run], *map(number, rates), percent(own["error"].abs().max())])
    headings = ["<network", "<rule", "α", "total Mbit/s", "optimal", "slowest flow", "worst error"]
    return Table("Each network by itself", headings, rows)


def _groups(results: StoredResults) -> Table:
    groups, labels = results.groups, _labels(results)
    phased = groups["phase"].max() > 0
    rows = [
        [
            *labels[row.run],
            *[str(row.phase)] * int(phased),
            results.title(row.run, row.flow_rule),
            str(row.flows),
            number(row.achieved_mbps),
            *map(percent, (row.share, row.optimal_share)),
            number(row.delay_ms),
            percent(row.loss),
        ]
        for row in groups[groups.duplicated(["run", "phase"], keep=False)].itertuples()
    ]
    figures = ["<group", "flows", "Mbit/s", "share", "optimal share", "delay ms", "loss"]
    return Table("Rules that compete", ["<rule", "α", *["phase"] * int(phased), *figures], rows)


def _slowdowns(results: StoredResults) -> Table:
    table, labels = results.slowdowns, _labels(results)
    mixed = bool((table["flow_rule"] != table["rule"]).any())
    table = table[
        (table["size"] != "all") | (table.groupby(["run", "flow_rule"])["size"].transform("size") > 2)
    ]
    rows = [
        [
            *labels[row["run"]],
            *[results.title(row["run"], row["flow_rule"])] * mixed,
            row["size"],
            *(whole(row[key]) for key in ("transfers", "unfinished")),
            *(f"{row[key]:.2f}" for key in ("mean", *QUANTILES, "ideal_mean", "ideal_p99")),
        ]
        for row in table.to_dict("records")
    ]
    figures = ["<size", "transfers", "unfinished", "mean", *QUANTILES, "ideal mean", "ideal p99"]
    title = "Slowdown: a transfer's time over its time on an empty network"
    return Table(title, ["<rule", "α", *["<group"] * mixed, *figures], rows)


def _guarantees(results: StoredResults) -> Table:
    labels = _labels(results)
    rows = [
        [
            *labels[row.run],
            f"{row.epsilon:.3g}",
            _feasibility(row),
            f"{_yes(row.within_epsilon)}: gap {percent(row.utility_gap)}, bound {percent(row.promised_gap)}",
            _in_time(row),
            "yes" if row.proved else "no",
        ]
        for row in results.guarantees.itertuples()
    ]
    headings = ["<rule", "α", "ε", "<always feasible", "<within ε", "<within K rounds", "<proved for it"]
    return Table("Did the paper's guarantee hold, up to the first change?", headings, rows)


def _yes(held: bool) -> str:
    return "yes" if held else "no"


def _feasibility(row: Any) -> str:
    excuse = "" if row.always_feasible or row.feasibility_promised else " (not promised)"
    return f"{_yes(row.always_feasible)}{excuse}: peak load {row.peak_load:.4f}"


def _in_time(row: Any) -> str:
    reached = "not reached in this run" if pd.isna(row.rounds_to_epsilon) else whole(row.rounds_to_epsilon)
    return f"{_yes(row.within_k_rounds)}: {reached}, K = {whole(row.promised_rounds)}"
