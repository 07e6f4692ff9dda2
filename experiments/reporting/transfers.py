"""Transfers in the reports: the table of slowdowns, and their part of the page's headline.

Their figure is in `transfers_figures.py`, so that the terminal can print the table without matplotlib.
"""

from typing import Any, NamedTuple

import pandas as pd

from ..results.reading import StoredResults
from ..results.transfers import ALL_SIZES
from .text_table import RUN_HEADINGS, Table, run_labels
from .view import View
from .wording import whole

# The columns of the slowdowns table that the terminal and the page list, with their headings.
LISTED_SLOWDOWNS = {
    "mean": "mean",
    "median": "median",
    "p95": "p95",
    "p99": "p99",
    "ideal_mean": "ideal mean",
    "ideal_p99": "ideal p99",
}

# Those that the page's script plots.
PLOTTED_FIGURES = ("median", "p95", "p99", "ideal_p99")
PLOTTED_TEXT = ("size", "flow_rule")


class Tail(NamedTuple):
    """The 99th percentile of the slowdowns of one rule's transfers in one run."""

    p99: float
    label: str


def runs_with_transfers(views: list[View]) -> list[View]:
    return [view for view in views if view.row.transfers > 0]


def group_label(view: View, flow_rule: str) -> str:
    """Return what to call the transfers of one rule in a run. It names the rule if that is not the run's."""
    if flow_rule == view.row.rule:
        return view.label
    return f"{view.label} ({view.title(flow_rule)})"


def headline(done: list[View]) -> dict[str, Any]:
    """Return how many transfers these runs had, how many did not finish, and the lowest tail."""
    count = 0
    unfinished = 0
    tails = []
    for view in runs_with_transfers(done):
        count += view.row.transfers
        unfinished += view.row.unfinished
        slowdowns = view.rows(view.results.slowdowns)
        for row in slowdowns.itertuples():
            if row.size == ALL_SIZES:
                label = group_label(view, row.flow_rule)
                tails.append(Tail(row.p99, label))
    return {
        "transfers": count,
        "unfinished": unfinished,
        "quickest": min(tails, key=lambda tail: tail.p99, default=None),
    }


def slowdown_table(results: StoredResults) -> Table:
    """Return the table of slowdowns by run and size, and by rule if a run has transfers under another."""
    slowdowns = results.slowdowns
    of_another_rule = slowdowns["flow_rule"] != slowdowns["rule"]
    by_rule = of_another_rule.any()
    headings = list(RUN_HEADINGS)
    if by_rule:
        headings.append("<group")
    headings += ["<size", "transfers", "unfinished"]
    headings += LISTED_SLOWDOWNS.values()

    labels = run_labels(results)
    rows = []
    for row in _without_repeated_rows(slowdowns).to_dict("records"):
        run = row["run"]
        cells = list(labels[run])
        if by_rule:
            cells.append(results.title(run, row["flow_rule"]))
        cells.append(row["size"])
        cells.append(whole(row["transfers"]))
        cells.append(whole(row["unfinished"]))
        for column in LISTED_SLOWDOWNS:
            cells.append(f"{row[column]:.2f}")
        rows.append(cells)
    return Table("Slowdown: a transfer's time over its time on an empty network", headings, rows)


def _without_repeated_rows(slowdowns: pd.DataFrame) -> pd.DataFrame:
    """Leave out the row for all sizes wherever it only repeats that of a single class."""
    groups = slowdowns.groupby(["run", "flow_rule"])
    rows_in_group = groups["size"].transform("count")
    classes_in_group = rows_in_group - 1
    is_class = slowdowns["size"] != ALL_SIZES
    return slowdowns[is_class | (classes_in_group > 1)]
