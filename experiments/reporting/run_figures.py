"""Figures of one run over time: its rates, and its links' prices, loads and queues."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .style import COLOURS, INK, colour, legend, new_figure, short
from .view import View

MOST_FLOWS = len(COLOURS)  # so many lines can be told apart
SAMPLE_FLOWS = 6  # are drawn if there are more than that
MOST_LINKS = 6  # those with the highest loads are drawn
SMOOTHING_BINS = 5  # a slow flow has few packets in one bin
MOST_MARKED_CHANGES = 100  # with more, none gets a line
MOST_NAMED_CHANGES = 15  # with more, none is named
CHANGE_NAME_LENGTH = 40  # characters

CHANGE_NAME_BOX = {
    "facecolor": "white",
    "alpha": 0.7,
    "edgecolor": "none",
    "pad": 0.5,
}


def rates(view: View) -> Figure:
    """Draw each flow's achieved rate and its optimum. Of many flows, draw a few and the spread of all."""
    achieved = view.series("achieved_mbps")
    optimal = view.optima(achieved)
    flow_count = len(achieved.columns)
    if flow_count <= MOST_FLOWS:
        figure, axes = new_figure(height=3.2)
        panels = [axes]
        _draw_rates(axes, achieved, optimal, list(range(flow_count)))
        axes.set_title(view.label)
    else:
        figure, panels = new_figure(height=5, nrows=2, sharex=True)
        upper, lower = panels
        _draw_rates(upper, achieved, optimal, _slowest_to_fastest(optimal))
        upper.set_title(f"{view.label}: {SAMPLE_FLOWS} of {flow_count} flows, from slowest to fastest")
        _draw_spread(lower, view.over_optimum(achieved))
    _draw_time_axis(view, panels)
    _name_changes(view, panels[0])
    return figure


def prices(view: View) -> Figure:
    """Draw the price, load and queue of the busiest links, each in a panel of its own if it is known."""
    busiest = view.shown_links.nlargest(MOST_LINKS, "load")
    links = sorted(busiest["link"].tolist())
    labels = _link_quantities(view)
    known_series = {}
    for quantity in labels:
        series = view.series(quantity).iloc[:, links]
        series = series.replace(-np.inf, np.nan)
        if series.notna().any(axis=None):
            known_series[quantity] = series

    figure, grid = new_figure(
        height=0.7 + 1.3 * len(known_series),
        nrows=len(known_series),
        sharex=True,
        squeeze=False,
    )
    panels = grid[:, 0]
    for axes, quantity in zip(panels, known_series, strict=True):
        series = known_series[quantity]
        lines = _draw_columns(axes, series)
        axes.set_ylabel(labels[quantity])

    # Every panel has the same links in the same colours, so the last one's lines serve for the legend.
    names = list(series.columns)
    top_panel = panels[0]
    if view.has_shadow_prices:
        _draw_optimal_prices(top_panel, view, known_series["shadow_price"], links)
        lines.append(_optimum_handle())
        names.append("optimum")
    legend(top_panel, lines, names)
    top_panel.set_title(view.label)
    _draw_time_axis(view, panels)
    return figure


def _slowest_to_fastest(optimal: np.ndarray) -> list[int]:
    """Return a few flows, evenly spaced in the order of their highest optimal rates."""
    highest_rates = np.nan_to_num(optimal).max(axis=0)
    by_rate = np.argsort(highest_rates)
    last_rank = len(by_rate) - 1
    ranks = np.linspace(0, last_rank, SAMPLE_FLOWS).astype(int)
    return by_rate[ranks].tolist()


def _draw_rates(axes: Any, achieved: pd.DataFrame, optimal: np.ndarray, flows: list[int]) -> None:
    """Draw these flows' achieved rates, each with its optimum in the same colour."""
    times = achieved.index
    lines = []
    for number, flow in enumerate(flows):
        rate = achieved.iloc[:, flow]
        line_colour = colour(number)
        lines += axes.plot(times, rate, color=line_colour, linewidth=1.2)
        _draw_optimum(axes, times, optimal[:, flow], line_colour)
    names = list(achieved.columns[flows])
    lines.append(_optimum_handle())
    names.append("optimum")
    legend(axes, lines, names)
    axes.set(ylabel="achieved, Mbit/s", ylim=(0, None))


def _draw_spread(axes: Any, ratios: pd.DataFrame) -> None:
    """Draw the median, the middle 80% and the whole range of the flows' rates over their optima."""
    smoothed = ratios.rolling(SMOOTHING_BINS, center=True, min_periods=1).mean()
    quantiles = smoothed.quantile([0, 0.1, 0.5, 0.9, 1], axis=1)
    lowest, low, median, high, highest = quantiles.to_numpy()
    times = smoothed.index
    shade = colour(0)
    outer = axes.fill_between(times, lowest, highest, color=shade, alpha=0.15, linewidth=0)
    inner = axes.fill_between(times, low, high, color=shade, alpha=0.4, linewidth=0)
    [line] = axes.plot(times, median, color=INK, linewidth=1)
    legend(axes, [line, inner, outer], ["median", "middle 80%", "all"])
    axes.set(ylabel="achieved / optimal", ylim=(0, 2))


def _link_quantities(view: View) -> dict[str, str]:
    """Return the names of the links' series to draw, from the top down, each with its axis's label."""
    labels = {}
    if view.has_shadow_prices:
        labels["shadow_price"] = "price y"
    else:
        labels["price"] = "price, as sent"
    labels["load"] = "offered load"
    labels["queue_ms"] = "queue, ms"
    return labels


def _draw_columns(axes: Any, series: pd.DataFrame) -> list[Any]:
    """Draw each column of a series in its own colour, and return the lines."""
    lines = []
    for number in range(len(series.columns)):
        values = series.iloc[:, number]
        lines += axes.plot(series.index, values, color=colour(number), linewidth=1)
    return lines


def _draw_optimal_prices(axes: Any, view: View, shadow_prices: pd.DataFrame, links: list[int]) -> None:
    """Draw these links' optimal prices, and fit the axis to them: the first prices can be far higher."""
    optimal = view.optimal_prices(shadow_prices, links)
    for number, link_prices in enumerate(optimal.T):
        _draw_optimum(axes, shadow_prices.index, link_prices, colour(number))
    highest_optimal = np.fmax.reduce(optimal, axis=None)
    if 0 < highest_optimal < np.inf:
        highest_median = shadow_prices.median().max()
        top = max(2 * highest_optimal, 1.1 * highest_median)
        axes.set_ylim(0, top)


def _draw_optimum(axes: Any, times: pd.Index, values: np.ndarray, line_colour: str) -> None:
    """Draw an optimum as dashed steps."""
    axes.plot(
        times,
        values,
        "--",
        color=line_colour,
        linewidth=0.9,
        drawstyle="steps-mid",
    )


def _optimum_handle() -> Line2D:
    """Return the dashes that stand for all optima in a legend."""
    return Line2D([], [], linestyle="--", color=INK, linewidth=0.9)


def _draw_time_axis(view: View, panels: Any) -> None:
    """Mark each change of phase with a line through all the panels, and label the time under the last."""
    change_times = view.phases["start"].iloc[1:]
    if len(change_times) <= MOST_MARKED_CHANGES:
        for axes in panels:
            for seconds in change_times:
                axes.axvline(seconds, color="#9aa4ad", linewidth=0.7, zorder=0)
    bottom_panel = panels[-1]
    bottom_panel.set(xlabel="seconds", xlim=(0, view.row.duration))


def _name_changes(view: View, axes: Any) -> None:
    """Write what began each phase but the first, beside its line at the top of a panel."""
    later_phases = view.phases.iloc[1:]
    if len(later_phases) > MOST_NAMED_CHANGES:
        return
    for phase in later_phases.itertuples():
        axes.annotate(
            short(phase.change, CHANGE_NAME_LENGTH),
            xy=(phase.start, 1),
            xycoords=("data", "axes fraction"),
            xytext=(2, 0),
            textcoords="offset points",
            rotation=90,
            va="top",
            size=7,
            bbox=CHANGE_NAME_BOX,
        )
