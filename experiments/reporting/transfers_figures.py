"""The figure that compares runs by the slowdowns of their transfers."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..results.transfers import QUANTILES, SIZE_CLASSES
from .style import INK, colour, legend, logarithmic, new_figure
from .transfers import group_label
from .view import View

SIZES = list(SIZE_CLASSES)
ALWAYS_IN_VIEW = [(0, 1), (0, 2)]  # the axis reaches at least from a slowdown of 1 to one of 2


def slowdown(views: list[View]) -> Figure:
    """Draw slowdown against size, with a panel for each quantile and a line for each rule of each run."""
    labels = []
    tables = []
    for view in views:
        slowdowns = view.rows(view.results.slowdowns)
        for flow_rule, rows in slowdowns.groupby("flow_rule"):
            labels.append(group_label(view, flow_rule))
            tables.append(rows.set_index("size").reindex(SIZES))

    figure, panels = new_figure(ncols=len(QUANTILES), sharey=True)
    for axes, quantile in zip(panels, QUANTILES, strict=True):
        lines = _draw_quantile(axes, tables, quantile)
    leftmost = panels[0]
    leftmost.update_datalim(ALWAYS_IN_VIEW)
    leftmost.set_ylabel("slowdown")
    logarithmic(leftmost, "y")
    legend(panels[-1], lines, [*labels, "ideal, for the first"])
    return figure


def _draw_quantile(axes: Any, tables: list[pd.DataFrame], quantile: str) -> list[Any]:
    """Draw one quantile of each table, and then its ideal for the first table. Return the lines."""
    lines = []
    for number, table in enumerate(tables):
        measured = table[quantile].to_numpy()
        lines += axes.plot(measured, "o-", color=colour(number))
    ideal = tables[0][f"ideal_{quantile}"].to_numpy()
    lines += axes.plot(ideal, "--", color=INK, linewidth=0.9)
    axes.set_xticks(range(len(SIZES)), SIZES, rotation=30, ha="right")
    axes.set_title(quantile)
    return lines
