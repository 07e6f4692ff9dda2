"""Figures of one run over time: its rates, and its links' prices, loads and queues."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import captions, layout
from .plot_data import MS_DECIMALS
from .style import COLOURS, INK, colour, line_look, short
from .view import View

MOST_FLOWS = len(COLOURS)  # so many lines can be told apart
SAMPLE_FLOWS = 6  # are drawn if there are more than that
MOST_LINKS = 6  # those with the highest loads are drawn
SMOOTHING_BINS = 5  # a slow flow has few packets in one bin
MOST_MARKED_CHANGES = 100  # with more, none gets a line
MOST_NAMED_CHANGES = 15  # with more, none is named
CHANGE_NAME_LENGTH = 28  # characters
CHANGE_NAME_OFFSETS = ((2, 0), (-9, 0))  # in points: to the right of a change's line, or else to its left
ALWAYS_IN_VIEW = [(0, 0), (0, 1)]  # loads and queues are shown at least from 0 to 1
RATES_INCHES = 2.3  # the height of the panel of rates
PANEL_INCHES = 1.1  # and that of any other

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
        figure, panels = layout.panels(RATES_INCHES)
        entries = _draw_rates(panels[0], achieved, optimal, list(range(flow_count)))
        sample = ""
    else:
        heights = [RATES_INCHES, PANEL_INCHES + 0.4]
        figure, panels = layout.panels(sum(heights), 2, sharex=True, height_ratios=heights)
        upper, lower = panels
        entries = _draw_rates(upper, achieved, optimal, _slowest_to_fastest(optimal))
        entries += _draw_spread(lower, view.over_optimum(achieved))
        sample = f"above, {SAMPLE_FLOWS} of {flow_count} flows, from slowest to fastest; below, all of them"
    _draw_time_axis(view, panels)
    labels = _name_changes(view, panels[0])
    layout.finish(
        figure, "Rates over time", [captions.of_run(view), sample, captions.of_optimum(view)], entries
    )
    layout.keep_apart(figure, [(label, CHANGE_NAME_OFFSETS) for label in labels])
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
        if quantity == "queue_ms":
            series = series.round(MS_DECIMALS)
        if series.notna().any(axis=None):
            known_series[quantity] = series

    figure, panels = layout.panels(0.3 + PANEL_INCHES * len(known_series), len(known_series), sharex=True)
    for axes, quantity in zip(panels, known_series, strict=True):
        series = known_series[quantity]
        lines = _draw_columns(axes, series)
        axes.set_ylabel(labels[quantity])
        if "price" not in quantity:
            axes.update_datalim(ALWAYS_IN_VIEW)

    # Every panel has the same links in the same colours, so the last one's lines serve for the legend.
    names = list(series.columns)
    top_panel = panels[0]
    if view.has_shadow_prices:
        _draw_optimal_prices(top_panel, view, known_series["shadow_price"], links)
        lines.append(_optimum_handle())
        names.append("optimum")
    _draw_time_axis(view, panels)
    figure.align_ylabels()
    sample = ""
    if len(links) < len(view.shown_links):
        sample = f"the {len(links)} busiest of {len(view.shown_links)} links"
    entries = list(zip(lines, names, strict=True))
    layout.finish(figure, "Links over time", [captions.of_run(view), sample], entries)
    return figure


def _slowest_to_fastest(optimal: np.ndarray) -> list[int]:
    """Return a few flows, evenly spaced in the order of their highest optimal rates."""
    highest_rates = np.nan_to_num(optimal).max(axis=0)
    by_rate = np.argsort(highest_rates)
    last_rank = len(by_rate) - 1
    ranks = np.linspace(0, last_rank, SAMPLE_FLOWS).astype(int)
    return by_rate[ranks].tolist()


def _draw_rates(
    axes: Any, achieved: pd.DataFrame, optimal: np.ndarray, flows: list[int]
) -> list[tuple[Any, str]]:
    """Draw these flows' rates, each with its optimum in the same colour. Return the legend's entries."""
    times = achieved.index
    lines = []
    for number, flow in enumerate(flows):
        rate = achieved.iloc[:, flow]
        line_colour = colour(number)
        lines += axes.plot(times, rate, **line_look(number))
        _draw_optimum(axes, times, optimal[:, flow], line_colour)
    names = list(achieved.columns[flows])
    lines.append(_optimum_handle())
    names.append("optimum")
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set(ylabel="achieved, Mbit/s", ylim=(0, None))
    return list(zip(lines, names, strict=True))


def _draw_spread(axes: Any, ratios: pd.DataFrame) -> layout.Entries:
    """Draw the median, the middle 80% and the whole range of the flows' rates over their optima."""
    smoothed = ratios.rolling(SMOOTHING_BINS, center=True, min_periods=1).mean()
    quantiles = smoothed.quantile([0, 0.1, 0.5, 0.9, 1], axis=1)
    lowest, low, median, high, highest = quantiles.to_numpy()
    times = smoothed.index
    shade = colour(0)
    outer = axes.fill_between(times, lowest, highest, color=shade, alpha=0.15, linewidth=0)
    inner = axes.fill_between(times, low, high, color=shade, alpha=0.4, linewidth=0)
    [line] = axes.plot(times, median, color=INK, linewidth=1)
    axes.set(ylabel="achieved / optimal", ylim=(0, 2))
    return [(line, "median"), (inner, "middle 80%"), (outer, "all flows")]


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
    """Draw each column of a series with its own colour and marker, and return the lines."""
    lines = []
    for number in range(len(series.columns)):
        values = series.iloc[:, number]
        lines += axes.plot(series.index, values, **line_look(number))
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


def _name_changes(view: View, axes: Any) -> list[Any]:
    """Write what began each phase but the first, beside its line at the top of a panel. Return the labels."""
    later_phases = view.phases.iloc[1:]
    if len(later_phases) > MOST_NAMED_CHANGES:
        return []
    labels = []
    for phase in later_phases.itertuples():
        label = axes.annotate(
            short(phase.change, CHANGE_NAME_LENGTH),
            xy=(phase.start, 1),
            xycoords=("data", "axes fraction"),
            xytext=(2, 0),
            textcoords="offset points",
            rotation=90,
            va="top",
            size=layout.SMALL_POINTS,
            bbox=CHANGE_NAME_BOX,
        )
        labels.append(label)
    return labels
