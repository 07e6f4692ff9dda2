"""The figure that compares runs by the slowdowns of their transfers."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..results.transfers import QUANTILES, SIZE_CLASSES
from . import captions, layout
from .style import INK, colour, dashes, logarithmic, marker
from .view import View

SIZES = list(SIZE_CLASSES)
PANEL_INCHES = 1.2
SIZE_INCHES = 0.55  # the width of the name of a class of sizes
ALWAYS_IN_VIEW = [(0, 1), (0, 2)]  # the axis reaches at least from a slowdown of 1 to one of 2


def slowdown(views: list[View]) -> Figure:
    """Draw slowdown against size, with a panel for each quantile and a line for each rule of each run."""
    labels = []
    tables = []
    for view in views:
        slowdowns = view.rows(view.results.slowdowns)
        for flow_rule, rows in slowdowns.groupby("flow_rule"):
            labels.append(_name(view, views, flow_rule))
            tables.append(rows.set_index("size").reindex(SIZES))

    figure, panels = layout.panels(
        0.4 + PANEL_INCHES * len(QUANTILES), len(QUANTILES), sharex=True, sharey=True
    )
    for axes, quantile in zip(panels, QUANTILES, strict=True):
        lines = _draw_quantile(axes, tables, quantile)
    bottom_panel = panels[-1]
    bottom_panel.update_datalim(ALWAYS_IN_VIEW)
    logarithmic(bottom_panel, "y")
    bottom_panel.set_xticks(range(len(SIZES)), [layout.wrapped(size, SIZE_INCHES) for size in SIZES])
    bottom_panel.set(xlabel="size of the transfer", xlim=(-0.4, len(SIZES) - 0.6))
    entries = list(zip(lines, [*labels, "ideal, for the first"], strict=True))
    meaning = "slowdown is a transfer's time over its time on an empty network"
    clauses = [captions.conditions(views), captions.selection(views), meaning]
    layout.finish(figure, "Slowdown by size", clauses, entries)
    return figure


def _name(view: View, views: list[View], flow_rule: str) -> str:
    """Name the transfers of one rule in a run. Their rule is named too if it is not the run's."""
    name = captions.name(view, views)
    if flow_rule == view.row.rule:
        return name
    return f"{name} ({view.title(flow_rule)})"


def _draw_quantile(axes: Any, tables: list[pd.DataFrame], quantile: str) -> list[Any]:
    """Draw one quantile of each table, and then its ideal for the first table. Return the lines."""
    lines = []
    for number, table in enumerate(tables):
        measured = table[quantile].to_numpy()
        look = {"color": colour(number), "marker": marker(number), "linestyle": dashes(number)}
        lines += axes.plot(measured, markersize=4, linewidth=1, **look)
    ideal = tables[0][f"ideal_{quantile}"].to_numpy()
    lines += axes.plot(ideal, "x--", color=INK, linewidth=0.6, markersize=4)
    axes.set_ylabel(f"{quantile} slowdown")
    return lines
