"""Figures that compare runs."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fairwire.topologies.units import format_alpha

from . import captions, layout, means
from .style import COLOURS, INK, colour, dashes, hatch, line_look, logarithmic, marker, short
from .view import View

MOST_COLOURED = len(COLOURS)  # so many flows, runs or methods can be told apart
MOST_BARS = 50
PLOT_INCHES = 2.3  # the height of a figure without its words
AXIS_INCHES = 0.45  # that the ticks and the label of the horizontal axis take
BAR_INCHES = 0.095  # the thickness of a bar
NAME_INCHES = 0.125  # the height of a line of a run's name
GAP_INCHES = 0.05  # between one run's bars and the next one's name
LARGEST_MARKER = 8.5  # in points; later methods get smaller ones, so that equal points do not hide each other
SMALLEST_MARKER = 5.0
SQUARE_SCALE = 0.7  # a square or a diamond would cover a circle of its own size
ALPHA_OFFSETS = ((22, 6), (0, 12), (-22, -6), (0, -12), (22, -6), (-22, 6))  # in points, from the optimum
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
    tables = [means.rates(view) for view in views]
    flow_names = list(pd.concat(tables).index.unique())
    bar_count = sum(len(table) for table in tables)
    figure, [axes] = layout.panels(PLOT_INCHES)
    if 0 < len(flow_names) <= MOST_COLOURED and bar_count <= MOST_BARS:
        entries = _draw_bars(axes, views, tables, flow_names)
    else:
        views = views[:MOST_COLOURED]
        entries = _draw_points(axes, views, tables[:MOST_COLOURED])
    clauses = [captions.conditions(views), captions.averaging(views), captions.selection(views)]
    layout.finish(figure, "Achieved rates against the optimum", clauses, entries)
    return figure


def _draw_bars(
    axes: Any, views: list[View], tables: list[pd.DataFrame], flow_names: list[str]
) -> layout.Entries:
    """Draw each run's name, and under it a bar for each flow. The vertical axis counts inches downwards."""
    bars = {}
    depth = 0.0
    for view, table in zip(views, tables, strict=True):
        depth += _write_name(axes, captions.name(view, views), depth)
        for flow_name, rates in table.iterrows():
            bars[flow_name] = _draw_bar(axes, rates, depth, flow_names.index(flow_name))
            depth += BAR_INCHES
        depth += GAP_INCHES
    axes.set(xlabel="Mbit/s", xlim=(0, None), ylim=(depth, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.figure.set_figheight(depth + AXIS_INCHES)
    optimum = Line2D([], [], color=INK, marker="|", markeredgewidth=1.6, linestyle="none")
    return [*((bars[name], name) for name in flow_names), (optimum, "optimum")]


def _write_name(axes: Any, name: str, depth: float) -> float:
    """Write a run's name at this depth, and return the inches that it takes."""
    text = layout.wrapped(name, layout.TEXT_INCHES - 0.15)
    place = axes.get_yaxis_transform()
    axes.text(0, depth, text, transform=place, size=layout.SMALL_POINTS, va="top", in_layout=False)
    return NAME_INCHES * len(text.splitlines())


def _draw_bar(axes: Any, rates: pd.Series, depth: float, number: int) -> Any:
    """Draw one flow's bar with a mark at its optimum, and return the bar."""
    bar = axes.barh(
        depth + BAR_INCHES / 2,
        rates["achieved_mbps"],
        height=0.88 * BAR_INCHES,
        color=colour(number),
        hatch=hatch(number),
        edgecolor="white",
        linewidth=0,
    )
    axes.vlines(rates["optimal_mbps"], depth, depth + BAR_INCHES, color=INK, linewidth=1.6)
    return bar


def _draw_points(axes: Any, views: list[View], tables: list[pd.DataFrame]) -> layout.Entries:
    """Draw a point for each flow, and the line on which a rate equals its optimum.

    Rates of 0 are left out, since logarithmic axes cannot show them.
    """
    entries = []
    extremes = []
    for number, (view, table) in enumerate(zip(views, tables, strict=True)):
        flows = table[(table > 0).all(axis=1)]
        optimal_mbps = flows["optimal_mbps"]
        if not flows.empty:
            extremes.append(optimal_mbps.min())
            extremes.append(optimal_mbps.max())
        [points] = axes.plot(
            optimal_mbps.to_numpy(),
            flows["achieved_mbps"].to_numpy(),
            alpha=0.8,
            rasterized=len(flows) > MOST_VECTOR_POINTS,
            **_point_look(number, len(views), is_hollow=bool(view.doubts), scale=0.75),
        )
        entries.append((points, captions.name(view, views)))
    low = min(extremes, default=1) / DIAGONAL_MARGIN
    high = max(extremes, default=1) * DIAGONAL_MARGIN
    ends = [low, high]
    [diagonal] = axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=1)
    logarithmic(axes, "xy")
    axes.set(xlabel="a flow's optimal rate, Mbit/s", ylabel="achieved, Mbit/s")
    return [*entries, (diagonal, "achieved = optimal")]


def _point_look(number: int, count: int, is_hollow: bool = False, scale: float = 1) -> dict[str, Any]:
    """Return the look of one of `count` sets of points. Those of a run in doubt are hollow."""
    sizes = np.linspace(SMALLEST_MARKER, LARGEST_MARKER, count)[::-1]
    if marker(number) in "sD":
        scale *= SQUARE_SCALE
    return {
        "linestyle": "none",
        "marker": marker(number),
        "markersize": scale * sizes[number],
        "markerfacecolor": "white" if is_hollow else colour(number),
        "markeredgecolor": colour(number) if is_hollow else "white",
        "markeredgewidth": 0.8 if is_hollow else 0.3,
    }


def trade_off(views: list[View]) -> Figure:
    """Draw the throughput and the evenness that the table has for each run, and the optima over α."""
    by_method: dict[str, list[View]] = defaultdict(list)
    for view in views:
        by_method[captions.method(view, views)].append(view)
    methods = list(by_method)[:MOST_COLOURED]
    views = [view for method in methods for view in by_method[method]]

    figure, [axes] = layout.panels(PLOT_INCHES)
    entries = []
    for number, method in enumerate(methods):
        for view in by_method[method]:
            look = _point_look(number, len(methods), is_hollow=bool(view.doubts))
            axes.plot(view.row.evenness, view.row.throughput_mbps, zorder=3, **look)
        entries.append((Line2D([], [], **_point_look(number, len(methods))), method))
    labels = []
    for optima in _curves_of_optima(views):
        curve = _draw_optima(axes, optima)
        labels += _label_optima(axes, optima)
    entries.append((curve, "optimum (large rings)"))
    entries += _entries_for_doubts(views)
    _widen_view(axes)
    axes.set(xlabel="evenness (Jain's index of the rates)", ylabel="throughput, Mbit/s")

    clauses = [captions.conditions(views), captions.averaging(views), captions.selection(views)]
    clauses.append(_note_on_evenness(views))
    layout.finish(figure, "Throughput against evenness", clauses, entries)
    layout.keep_apart(figure, [(label, ALPHA_OFFSETS) for label in labels])
    return figure


def _curves_of_optima(views: list[View]) -> list[dict[float, TradeOff]]:
    """Return the optimum at each α, for each problem that these runs solve."""
    curves: dict[str, dict[float, TradeOff]] = defaultdict(dict)
    for view in views:
        optimum = TradeOff(means.optimal_evenness(view), view.row.optimal_throughput_mbps)
        curves[view.curve][view.row.alpha] = optimum
    return list(curves.values())


def _entries_for_doubts(views: list[View]) -> list[tuple[Any, str]]:
    """Return the legend's entry for the hollow points, if there are any."""
    doubts = sorted({doubt for view in views for doubt in view.doubts})
    if not doubts:
        return []
    return [(layout.hollow_handle(), f"hollow: {' or '.join(doubts)}")]


def _note_on_evenness(views: list[View]) -> str:
    """Say how many runs have no point, or nothing if all have one."""
    lacking = sum(pd.isna(view.row.evenness) for view in views)
    if not lacking:
        return ""
    return f"runs without a point: {lacking}, since evenness needs endless flows in every judged phase"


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
        markersize=12,
        linewidth=0.7,
    )
    return line


def _label_optima(axes: Any, optima: dict[float, TradeOff]) -> list[Any]:
    """Write its α beside each optimum of a curve, and return the labels. Those that coincide share one."""
    alphas_at = defaultdict(list)
    for alpha in sorted(optima):
        if np.isfinite(optima[alpha]).all():
            place = tuple(np.round(optima[alpha], SAME_POINT_DECIMALS))
            alphas_at[place].append(format_alpha(alpha))
    if len(alphas_at) > MOST_LABELLED_OPTIMA or len(optima) == 1:
        return []
    labels = []
    for place, alphas in alphas_at.items():
        label = axes.annotate(
            short(f"α = {', '.join(alphas)}"),
            xy=place,
            xytext=(0, 0),
            textcoords="offset points",
            size=layout.SMALL_POINTS,
            ha="center",
            va="center",
        )
        labels.append(label)
    return labels


def _widen_view(axes: Any) -> None:
    """Show at least 0.05 of evenness and 5% of throughput either way, so that tiny differences look tiny."""
    if not np.isfinite(axes.dataLim.get_points()).all():  # there is no point
        axes.set(xlim=(0, 1), yticks=[])
        return
    centre = axes.dataLim.get_points().mean(axis=0)
    evenness, throughput_mbps = centre
    lower_left = (evenness - 0.05, throughput_mbps * 0.95)
    upper_right = (evenness + 0.05, throughput_mbps * 1.05)
    axes.update_datalim([lower_left, upper_right])
    axes.margins(0.15)


def convergence(views: list[View]) -> Figure | None:
    """Draw each run's worst error against its rounds. Return None if no run has such an error."""
    curves = list(islice(_errors_of_chosen_rates(views), MOST_COLOURED))
    if not curves:
        return None
    views = [view for view, _ in curves]
    figure, [axes] = layout.panels(PLOT_INCHES)
    entries = []
    for number, (view, errors) in enumerate(curves):
        rounds = errors.index * 1e3 / view.row.round_ms
        percents = (100 * errors).clip(lower=LEAST_ERROR_PERCENT)
        [line] = axes.plot(rounds, percents, linestyle=dashes(number), **line_look(number))
        entries.append((line, captions.name(view, views)))
    mark = axes.axhline(SETTLED_PERCENT, color=INK, linewidth=0.6)
    logarithmic(axes, "y", "%")
    if all(len(view.phases) == 1 for view in views):
        logarithmic(axes, "x")
    axes.set(xlabel="rounds", ylabel="worst error of a chosen rate")
    entries.append((mark, f"{SETTLED_PERCENT}%, within which a run is settled"))
    floor = f"errors below {LEAST_ERROR_PERCENT}% are drawn as that"
    clauses = [captions.conditions(views), captions.selection(views), floor]
    layout.finish(figure, "How fast the rates settle", clauses, entries)
    return figure


def _errors_of_chosen_rates(views: list[View]) -> Iterator[tuple[View, pd.Series]]:
    """Yield the view of each run, with the worst error at each time of the rates that its rule chose."""
    for view in views:
        if view.row.alpha == 0:  # the optimal rates need not be unique
            continue
        errors = view.worst_errors()
        if errors.notna().any():  # under TCP, no rule chooses a rate
            yield view, errors
