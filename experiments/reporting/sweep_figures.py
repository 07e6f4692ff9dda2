"""Figures that compare runs."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fairwire.topologies.units import format_alpha

from ..results.digests import QUANTILES, SIZE_CLASSES
from ..results.rows import jain
from .style import COLOURS, INK, colour, legend, logarithmic, new_figure
from .view import View


def achieved(views: list[View]) -> Figure:
    """Bars while they can be told apart, and one point for each flow beyond that."""
    figure, axes = new_figure(height=3.8)
    names = list(dict.fromkeys(name for view in views for name in view.shown_flows["flow"]))
    if 0 < len(names) <= len(COLOURS) and len(names) * len(views) <= 80:
        _bars(axes, views, names)
    else:
        _points(axes, views)
    axes.set_title(f"{views[0].results.scenario.name}: achieved rates against the optimum")
    return figure


def _bars(axes: Any, views: list[View], names: list[str]) -> None:
    width, bars = 0.82 / len(names), []
    for k, name in enumerate(names):
        rows = pd.concat([view.shown_flows.set_index("flow").reindex([name]) for view in views])
        x = np.arange(len(views)) + (k - (len(names) - 1) / 2) * width
        bars.append(axes.bar(x, rows["achieved_mbps"], width * 0.9, color=colour(k)))
        marks = axes.hlines(rows["optimal_mbps"], x - width / 2, x + width / 2, color=INK, linewidth=1.6)
    one = len({view.method for view in views}) == 1
    labels = [
        f"α = {format_alpha(view.row.alpha)}" if one else view.label.replace(", α", "\nα") for view in views
    ]
    axes.set_xticks(range(len(views)), labels, rotation=0 if one or len(views) <= 6 else 60)
    axes.set(ylabel="Mbit/s", xlabel=views[0].method if one else "")
    axes.grid(visible=False, axis="x")
    legend(axes, [*bars, marks], [*names, "optimum"])


def _points(axes: Any, views: list[View]) -> None:
    points, span = [], []
    for k, view in enumerate(views[: len(COLOURS)]):
        flows = view.flows[(view.flows["optimal_mbps"] > 0) & (view.flows["achieved_mbps"] > 0)]
        span += [flows["optimal_mbps"].min(), flows["optimal_mbps"].max()] if len(flows) else []
        style = {"s": 14, "alpha": 0.7, "linewidths": 0, "color": colour(k), "rasterized": len(flows) > 300}
        points.append(axes.scatter(flows["optimal_mbps"], flows["achieved_mbps"], **style))
    ends = [min(span, default=1) / 1.5, max(span, default=1) * 1.5]
    line = axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=1)
    logarithmic(axes, "xy")
    axes.set(xlabel="optimal, Mbit/s", ylabel="achieved, Mbit/s")
    legend(axes, [*points, *line], [*(view.label for view in views[: len(COLOURS)]), "equal"])


def trade_off(views: list[View]) -> Figure:
    """`views` has every repeat."""
    figure, axes = new_figure()
    methods: dict[str, list[tuple[float, float]]] = defaultdict(list)
    optima: dict[str, dict[float, tuple[float, float]]] = defaultdict(dict)
    for view in views:
        got, best = (view.shown_flows[column].to_numpy(float) for column in ("achieved_mbps", "optimal_mbps"))
        methods[view.method].append((jain(got), got.sum()))
        optima[view.prefix + str(getattr(view.row, "routing", ""))][view.row.alpha] = jain(best), best.sum()
    for curve in optima.values():
        line = axes.plot(
            *zip(*(curve[a] for a in sorted(curve)), strict=True), "o-", color=INK, mfc="none", ms=9, lw=0.7
        )
        together = defaultdict(list)
        for alpha in sorted(curve):
            together[tuple(np.round(curve[alpha], 4))].append(format_alpha(alpha))
        for place, alphas in together.items() if len(together) <= 15 else ():
            axes.annotate(f"α = {', '.join(alphas)}", place, (8, 5), textcoords="offset points", size=8)
    shown = list(methods)[: len(COLOURS)]
    points = [
        axes.scatter(*zip(*methods[name], strict=True), s=20, color=colour(k), zorder=3)
        for k, name in enumerate(shown)
    ]
    legend(axes, [*points, *line], [*shown, "optimum"])
    x, y = np.nan_to_num(axes.dataLim.get_points().mean(axis=0))
    axes.update_datalim([(x - 0.05, y * 0.95), (x + 0.05, y * 1.05)])  # do not magnify a hair
    axes.margins(0.12)
    axes.set(xlabel="evenness (Jain's index of the rates)", ylabel="throughput, Mbit/s")
    return figure


def convergence(views: list[View]) -> Figure | None:
    views = [view for view in views if view.row.alpha and not view.row.rule.startswith("tcp-")][
        : len(COLOURS)
    ]
    if not views:
        return None
    (figure, axes), lines = new_figure(), []
    for k, view in enumerate(views):
        error = view.worst_errors()
        lines += axes.plot(
            error.index * 1e3 / view.row.round_ms, (100 * error).clip(lower=0.01), color=colour(k), lw=1.2
        )
    mark = axes.axhline(5, color=INK, linestyle="--", linewidth=0.7)
    logarithmic(axes, "y", "%")
    if all(len(view.phases) == 1 for view in views):
        logarithmic(axes, "x")
    axes.set(xlabel="rounds", ylabel="worst error of a chosen rate")
    legend(axes, [*lines, mark], [*(view.label for view in views), "5%"])
    return figure


def slowdown(views: list[View]) -> Figure:
    figure, panels = new_figure(ncols=len(QUANTILES), sharey=True)
    groups = [
        (
            view.label + f" ({view.title(rule)})" * (rule != view.row.rule),
            rows.set_index("size").reindex(list(SIZE_CLASSES)),
        )
        for view in views
        for rule, rows in view.results.slowdowns.query(f"run == {view.row.run}").groupby("flow_rule")
    ]
    for axes, name in zip(panels, QUANTILES, strict=True):
        lines = [
            axes.plot(rows[name].to_numpy(), "o-", color=colour(k))[0] for k, (_, rows) in enumerate(groups)
        ]
        lines += axes.plot(groups[0][1][f"ideal_{name}"].to_numpy(), "--", color=INK, linewidth=0.9)
        axes.set_xticks(range(len(SIZE_CLASSES)), list(SIZE_CLASSES), rotation=30, ha="right")
        axes.set_title(name)
    panels[0].update_datalim([(0, 1), (0, 2)])
    panels[0].set_ylabel("slowdown")
    logarithmic(panels[0], "y")
    legend(panels[-1], lines, [*(label for label, _ in groups), "ideal, for the first"])
    return figure
