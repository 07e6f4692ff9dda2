"""Figures that compare runs."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fairwire.topologies.units import format_alpha

from ..results.rows import jain
from .style import COLOURS, INK, colour, legend, logarithmic, new_figure
from .view import View

MOST_COLOURED = len(COLOURS)  # so many flows, runs or methods can be told apart
MOST_BARS = 80
BARS_WIDTH = 0.82  # of one run's bars together, where runs are 1 apart
MOST_LEVEL_LABELS = 6  # more labels of runs are slanted
MOST_VECTOR_POINTS = 300  # more of one run are drawn as a bitmap, even in a PDF or SVG file
DIAGONAL_MARGIN = 1.5  # the factor by which the line of equal rates reaches beyond the optimal ones
MOST_LABELLED_OPTIMA = 15  # with more on one curve, none is labelled
SAME_POINT_DECIMALS = 4  # optima that agree to so many share a label
LEAST_ERROR_PERCENT = 0.01  # the floor of the logarithmic axis of errors
SETTLED_PERCENT = 5  # the error within which a run counts as settled


class TradeOff(NamedTuple):
    """A point in the figure of throughput against evenness."""

    evenness: float
    throughput_mbps: float


def achieved(views: list[View]) -> Figure:
    """Draw achieved against optimal rates: as bars while they can be told apart, or else as points."""
    figure, axes = new_figure(height=3.8)
    flow_names = _flow_names(views)
    bar_count = len(flow_names) * len(views)
    if 0 < len(flow_names) <= MOST_COLOURED and bar_count <= MOST_BARS:
        _draw_bars(axes, views, flow_names)
    else:
        _draw_points(axes, views[:MOST_COLOURED])
    scenario = views[0].results.scenario
    axes.set_title(f"{scenario.name}: achieved rates against the optimum")
    return figure


def _flow_names(views: list[View]) -> list[str]:
    """Return the name of each flow that any of these runs shows, in the order of first appearance."""
    names: list[str] = []
    for view in views:
        names.extend(view.shown_flows["flow"])
    return list(dict.fromkeys(names))


def _draw_bars(axes: Any, views: list[View], flow_names: list[str]) -> None:
    """Draw a group of bars for each run, with a bar for each flow and a mark at its optimum."""
    tables = [view.shown_flows.set_index("flow") for view in views]
    group_centres = np.arange(len(views))
    width = BARS_WIDTH / len(flow_names)
    middle = (len(flow_names) - 1) / 2
    handles = []
    for number, name in enumerate(flow_names):
        rows = pd.concat([table.reindex([name]) for table in tables])
        centres = group_centres + (number - middle) * width
        bars = axes.bar(
            centres,
            height=rows["achieved_mbps"],
            width=width * 0.9,
            color=colour(number),
        )
        handles.append(bars)
        marks = axes.hlines(
            rows["optimal_mbps"],
            xmin=centres - width / 2,
            xmax=centres + width / 2,
            color=INK,
            linewidth=1.6,
        )
    _label_runs(axes, views)
    axes.set_ylabel("Mbit/s")
    axes.grid(visible=False, axis="x")
    legend(axes, [*handles, marks], [*flow_names, "optimum"])


def _label_runs(axes: Any, views: list[View]) -> None:
    """Name each run under its bars. A method that all of them share is named once, as the axis's label."""
    methods = {view.method for view in views}
    rotation = 0
    if len(methods) == 1:
        labels = [f"α = {format_alpha(view.row.alpha)}" for view in views]
        axes.set_xlabel(methods.pop())
    else:
        labels = [view.label.replace(", α", "\nα") for view in views]
        if len(views) > MOST_LEVEL_LABELS:
            rotation = 60
    axes.set_xticks(range(len(views)), labels, rotation=rotation)


def _draw_points(axes: Any, views: list[View]) -> None:
    """Draw a point for each flow in each phase, and the line on which a rate equals its optimum.

    Rates of 0 are left out, since logarithmic axes cannot show them.
    """
    handles = []
    extremes = []
    for number, view in enumerate(views):
        is_due_some = view.flows["optimal_mbps"] > 0
        got_some = view.flows["achieved_mbps"] > 0
        flows = view.flows[is_due_some & got_some]
        optimal_mbps = flows["optimal_mbps"]
        if not flows.empty:
            extremes.append(optimal_mbps.min())
            extremes.append(optimal_mbps.max())
        points = axes.scatter(
            optimal_mbps,
            flows["achieved_mbps"],
            s=14,
            alpha=0.7,
            linewidths=0,
            color=colour(number),
            rasterized=len(flows) > MOST_VECTOR_POINTS,
        )
        handles.append(points)
    low = min(extremes, default=1) / DIAGONAL_MARGIN
    high = max(extremes, default=1) * DIAGONAL_MARGIN
    ends = [low, high]
    handles += axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=1)
    logarithmic(axes, "xy")
    axes.set(xlabel="optimal, Mbit/s", ylabel="achieved, Mbit/s")
    labels = [view.label for view in views]
    legend(axes, handles, [*labels, "equal"])


def trade_off(views: list[View]) -> Figure:
    """Draw throughput against evenness, with a point for every repeat and the curve of optima over α."""
    by_method: dict[str, list[TradeOff]] = defaultdict(list)
    curves: dict[str, dict[float, TradeOff]] = defaultdict(dict)
    for view in views:
        flows = view.shown_flows
        by_method[view.method].append(_trade_off_of(flows["achieved_mbps"]))
        optima = curves[view.curve]
        optima[view.row.alpha] = _trade_off_of(flows["optimal_mbps"])

    figure, axes = new_figure()
    for optima in curves.values():
        curve = _draw_optima(axes, optima)
        _label_optima(axes, optima)
    methods = list(by_method)[:MOST_COLOURED]
    handles = []
    for number, method in enumerate(methods):
        evenness, throughput_mbps = zip(*by_method[method], strict=True)
        points = axes.scatter(evenness, throughput_mbps, s=20, color=colour(number), zorder=3)
        handles.append(points)
    legend(axes, [*handles, curve], [*methods, "optimum"])
    _widen_view(axes)
    axes.set(xlabel="evenness (Jain's index of the rates)", ylabel="throughput, Mbit/s")
    return figure


def _trade_off_of(rates_mbps: pd.Series) -> TradeOff:
    """Return the evenness and the total of some flows' rates."""
    rates = rates_mbps.to_numpy(float)
    return TradeOff(jain(rates), rates.sum())


def _draw_optima(axes: Any, optima: dict[float, TradeOff]) -> Any:
    """Draw optima as rings that are joined in the order of their α, and return the line."""
    points = [optima[alpha] for alpha in sorted(optima)]
    evenness, throughput_mbps = zip(*points, strict=True)
    [line] = axes.plot(
        evenness,
        throughput_mbps,
        "o-",
        color=INK,
        markerfacecolor="none",
        markersize=9,
        linewidth=0.7,
    )
    return line


def _label_optima(axes: Any, optima: dict[float, TradeOff]) -> None:
    """Write its α beside each optimum. Those that coincide share one label."""
    alphas_at = defaultdict(list)
    for alpha in sorted(optima):
        place = tuple(np.round(optima[alpha], SAME_POINT_DECIMALS))
        alphas_at[place].append(format_alpha(alpha))
    if len(alphas_at) > MOST_LABELLED_OPTIMA:
        return
    for place, alphas in alphas_at.items():
        axes.annotate(
            f"α = {', '.join(alphas)}",
            xy=place,
            xytext=(8, 5),
            textcoords="offset points",
            size=8,
        )


def _widen_view(axes: Any) -> None:
    """Show at least 0.05 of evenness and 5% of throughput either way, so that tiny differences look tiny."""
    centre = axes.dataLim.get_points().mean(axis=0)
    evenness, throughput_mbps = np.nan_to_num(centre)
    lower_left = (evenness - 0.05, throughput_mbps * 0.95)
    upper_right = (evenness + 0.05, throughput_mbps * 1.05)
    axes.update_datalim([lower_left, upper_right])
    axes.margins(0.12)


def convergence(views: list[View]) -> Figure | None:
    """Draw each run's worst error against its rounds. Return None if no run has such an error."""
    views = [view for view in views if _has_error_of_chosen_rates(view)]
    views = views[:MOST_COLOURED]
    if not views:
        return None
    figure, axes = new_figure()
    lines = []
    for number, view in enumerate(views):
        errors = view.worst_errors()
        rounds = errors.index * 1e3 / view.row.round_ms
        percents = (100 * errors).clip(lower=LEAST_ERROR_PERCENT)
        lines += axes.plot(rounds, percents, color=colour(number), linewidth=1.2)
    mark = axes.axhline(SETTLED_PERCENT, color=INK, linestyle="--", linewidth=0.7)
    logarithmic(axes, "y", "%")
    if all(len(view.phases) == 1 for view in views):
        logarithmic(axes, "x")
    axes.set(xlabel="rounds", ylabel="worst error of a chosen rate")
    labels = [view.label for view in views]
    lines.append(mark)
    labels.append(f"{SETTLED_PERCENT}%")
    legend(axes, lines, labels)
    return figure


def _has_error_of_chosen_rates(view: View) -> bool:
    """Return False for TCP, which chooses no rates, and at α = 0, where the optimum need not be unique."""
    is_tcp = view.row.rule.startswith("tcp-")
    return view.row.alpha != 0 and not is_tcp
