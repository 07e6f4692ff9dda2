"""Figures of one run."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .style import COLOURS, INK, colour, legend, new_figure, short
from .view import View

NAMED = len(COLOURS)  # so many lines can be told apart


def topology(view: View, places: dict[str, Any]) -> Figure:
    points, links = np.array(list(places.values())), view.shown_links
    flat = not np.ptp(points[:, 1])
    figure, axes = new_figure(height=1.9 if flat else 4.8)
    pairs = [(places[link.source], places[link.target]) for link in view.results.scenario.links]
    axes.add_collection(LineCollection(pairs, colors="#dde1e5", linewidths=1))
    shades = ScalarMappable(Normalize(0, 1.1), colormaps["YlOrRd"])
    priced = (
        links[(links["shadow_price"] > 0) & (links["load"] > 0.9)]
        .nlargest(14, "shadow_price")["link"]
        .tolist()
    )
    for link in links.nlargest(300, "load").iloc[::-1].to_dict("records"):
        a, b = places[link["from"]], places[link["to"]]
        arrow = {
            "arrowstyle": "-|>",
            "color": shades.to_rgba(link["load"]),
            "linewidth": 1.6,
            "shrinkA": 5,
            "shrinkB": 5,
        }
        axes.annotate("", b, a, arrowprops={**arrow, "connectionstyle": f"arc3,rad={0.0 if flat else 0.08}"})
        if link["link"] in priced:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "#dde1e5"}
            axes.text(
                *(0.6 * a + 0.4 * b),
                f"{link['shadow_price']:.3g}",
                ha="center",
                va="center",
                size=7,
                bbox=box,
                zorder=5,
            )
    axes.scatter(*points.T, s=28 if len(places) < 100 else 6, color=INK, zorder=4)
    for node, place in places.items() if len(places) <= 60 else ():
        axes.annotate(
            short(node, 20), place, (0, 6), textcoords="offset points", ha="center", size=8, zorder=6
        )
    axes.margins(0.08)
    axes.set_axis_off()
    axes.set_title(view.label + f", phase {view.shown_phase}" * (len(view.phases) > 1))
    figure.colorbar(shades, ax=axes, label="load", shrink=0.8, aspect=10 if flat else 25)
    return figure


def rates(view: View) -> Figure:
    achieved = view.series("achieved_mbps")
    optimal, many = view.optima(achieved), achieved.shape[1] > NAMED
    figure, panels = new_figure(height=5 if many else 3.2, nrows=1 + many, sharex=True, squeeze=False)
    axes = panels[0, 0]
    by_rate = np.argsort(np.nan_to_num(optimal).max(axis=0))
    picked = by_rate[np.linspace(0, len(by_rate) - 1, 6).astype(int)] if many else range(len(by_rate))
    lines = []
    for k, j in enumerate(picked):
        lines += axes.plot(achieved.index, achieved.iloc[:, j], color=colour(k), linewidth=1.2)
        axes.plot(achieved.index, optimal[:, j], "--", color=colour(k), linewidth=0.9, drawstyle="steps-mid")
    legend(axes, [*lines, _dashes()], [*achieved.columns[list(picked)], "optimum"])
    axes.set(ylabel="achieved, Mbit/s", ylim=(0, None))
    axes.set_title(view.label + f": 6 of {achieved.shape[1]} flows, from slowest to fastest" * many)
    if many:
        _spread(panels[1, 0], achieved / np.where(optimal > 0, optimal, np.nan))
    _events(view, panels[:, 0])
    return figure


def prices(view: View) -> Figure:
    busiest = view.shown_links.nlargest(6, "load")["link"].sort_values().tolist()
    known = view.shown_links["shadow_price"].notna().any()  # a user's rule need not say what its prices mean
    labels = {"shadow_price": "price y"} if known else {"price": "price, as sent"}
    labels |= {"load": "offered load", "queue_ms": "queue, ms"}
    tables = {name: view.series(name).iloc[:, busiest].replace(-np.inf, np.nan) for name in labels}
    tables = {name: table for name, table in tables.items() if table.notna().any(axis=None)}
    figure, panels = new_figure(height=0.7 + 1.3 * len(tables), nrows=len(tables), sharex=True, squeeze=False)
    for axes, (name, table) in zip(panels[:, 0], tables.items(), strict=True):
        lines = [
            axes.plot(table.index, table.iloc[:, k], color=colour(k), linewidth=1)[0]
            for k in range(len(busiest))
        ]
        axes.set_ylabel(labels[name])
    names = list(table.columns)
    if known:
        optimal = view.optimal_prices(table, busiest)
        for k in range(len(busiest)):
            panels[0, 0].plot(
                table.index, optimal[:, k], "--", color=colour(k), lw=0.9, drawstyle="steps-mid"
            )
        if 0 < (top := np.fmax.reduce(optimal, axis=None)) < np.inf:  # the first prices can be far higher
            panels[0, 0].set_ylim(0, max(2 * top, 1.1 * tables["shadow_price"].median().max()))
        lines, names = [*lines, _dashes()], [*names, "optimum"]
    legend(panels[0, 0], lines, names)
    panels[0, 0].set_title(view.label)
    _events(view, panels[:, 0], named=False)
    return figure


def _dashes() -> Line2D:
    return Line2D([], [], linestyle="--", color=INK, linewidth=0.9)


def _spread(axes: Any, ratio: Any) -> None:
    ratio = ratio.rolling(5, center=True, min_periods=1).mean()  # a slow flow has few packets in one bin
    bands = ratio.quantile([0, 0.1, 0.5, 0.9, 1], axis=1).to_numpy()
    outer = axes.fill_between(ratio.index, bands[0], bands[4], color=colour(0), alpha=0.15, linewidth=0)
    inner = axes.fill_between(ratio.index, bands[1], bands[3], color=colour(0), alpha=0.4, linewidth=0)
    legend(
        axes,
        [*axes.plot(ratio.index, bands[2], color=INK, linewidth=1), inner, outer],
        ["median", "middle 80%", "all"],
    )
    axes.set(ylabel="achieved / optimal", ylim=(0, 2))


def _events(view: View, panels: Any, named: bool = True) -> None:
    changes = view.phases.iloc[1:]
    for axes in panels:
        for start in changes["start"] if len(changes) <= 100 else ():
            axes.axvline(start, color="#9aa4ad", linewidth=0.7, zorder=0)
    for change in changes.itertuples() if named and len(changes) <= 15 else ():
        place = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "rotation": 90,
            "va": "top",
        }
        box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
        panels[0].annotate(short(change.change, 40), (change.start, 1), (2, 0), size=7, bbox=box, **place)
    panels[-1].set(xlabel="seconds", xlim=(0, view.row.duration))
