"""Draw one column of the summary against one swept key, at the width of a paper's column."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from fairwire.fairness import InputError
from fairwire.topologies import units

from ..results.summary import ALL_ALIKE, OVER_REPEATS, OVER_SEEDS
from . import captions, layout
from .style import colour, dashes, logarithmic, marker, short
from .swept import DOUBTS, Curves

HEIGHT_INCHES = 2.3  # without the legend and the caption
WIDE_Y_RANGE = 20  # values that span this factor or more get a logarithmic axis
WIDE_X_RANGE = 4
LOG_SCALE = " (log scale)"  # ticks at the key's values would not show it
MOST_TICKS = 8  # with more values of the key, the axis has ticks of its own
MOST_LEVEL_CHARACTERS = 36  # of all the ticks' labels together; more are slanted
# Lines are set apart by this part of the axis's width, so that their intervals do not hide each other.
DODGE = 0.012
DODGE_WITHOUT_LINES = 0.5  # of the room between two values, over which points that no line joins are spread
MOST_LABEL_CHARACTERS = 20
LOG_MARGIN = 1.3  # a logarithmic axis reaches this factor beyond its points
LINEAR_MARGIN = 1.05
MOST_DIP = 3  # an interval may reach below 0, so a logarithmic axis follows it down by at most this factor
# How to read an option's values as numbers: the reader, the factor to the axis's unit, and that unit.
UNITS = (
    (units.parse_number, 1, ""),
    (units.parse_time, 1e3, ", ms"),
    (units.parse_rate, 1e-6, ", Mbit/s"),
    (units.parse_fraction, 100, ", %"),
)


class KeyAxis(NamedTuple):
    """Where each value of the key stands."""

    places: dict[str, float]
    label: str
    is_numeric: bool
    is_logarithmic: bool = False

    @property
    def has_an_order(self) -> bool:
        """Tell whether a line between its values means anything."""
        return self.is_numeric or self.label == "α"


def draw(curves: Curves) -> Figure:
    """Draw a line for each rule, with its intervals, and mark the points whose runs are in doubt."""
    table = curves.table
    key_values = list(dict.fromkeys(table[curves.key]))
    key_axis = _key_axis(curves.key, key_values)
    figure, [axes] = layout.panels(HEIGHT_INCHES)

    lines = table.groupby("line", sort=False)
    dodge = _dodge(curves, key_axis, len(lines))
    middle = (len(lines) - 1) / 2
    handles = {}
    for number, (name, rows) in enumerate(lines):
        offset = dodge * (number - middle)
        places = _dodged(key_axis, rows[curves.key], offset)
        handle = _draw_line(axes, curves, rows, places, number, key_axis)
        if name:
            label = _legend_label(str(name), rows, curves)
            handles[label] = handle
    handles |= _doubt_handles(curves)

    _set_key_axis(axes, key_axis)
    _set_value_axis(axes, curves)
    entries = [(handle, name) for name, handle in handles.items()]
    layout.finish(figure, "", _caption(curves), entries)
    return figure


def _legend_label(name: str, rows: pd.DataFrame, curves: Curves) -> str:
    """Return a line's name, with its kind of loads if the lines differ in that."""
    lines_differ = curves.table["loads"].nunique() > 1 and curves.key != "rule"
    if not lines_differ:
        return name
    loads = rows["loads"].iloc[0]
    return f"{name}, {loads} loads"


def _key_axis(key: str, values: list[str]) -> KeyAxis:
    """Place the key's values by their size if all are numbers of one unit, and else evenly."""
    name = "α" if key == "alpha" else key
    for parse, factor, unit in UNITS:
        with contextlib.suppress(InputError):
            places = {value: parse(value) * factor for value in values}
            is_logarithmic = _suit_a_log_axis(sorted(places.values()))
            return KeyAxis(places, name + unit, is_numeric=True, is_logarithmic=is_logarithmic)
    if key == "alpha":  # it goes up to ∞
        values = sorted(values, key=units.parse_alpha)
    even_places = {value: float(place) for place, value in enumerate(values)}
    return KeyAxis(even_places, name, is_numeric=False)


def _suit_a_log_axis(rising_places: list[float]) -> bool:
    """Tell whether these places span a wide range above 0, and not in even steps."""
    changes_of_step = np.diff(rising_places, 2)
    has_even_steps = len(rising_places) > 2 and np.allclose(changes_of_step, 0)
    is_wide = 0 < rising_places[0] * WIDE_X_RANGE <= rising_places[-1]
    return is_wide and not has_even_steps


def _dodge(curves: Curves, key_axis: KeyAxis, line_count: int) -> float:
    """Return the part of the axis's width by which each line stands beside the last."""
    if not key_axis.has_an_order:
        return DODGE_WITHOUT_LINES / len(key_axis.places) / line_count
    half_widths = curves.table[f"{curves.column}_ci"]
    has_intervals = half_widths.notna().any()
    return DODGE if has_intervals else 0.0


def _dodged(key_axis: KeyAxis, values: pd.Series, offset: float) -> np.ndarray:
    """Return the places of these values, moved sideways by a part of the axis's width."""
    places = values.map(key_axis.places).to_numpy(float)
    least = min(key_axis.places.values())
    most = max(key_axis.places.values())
    if key_axis.is_logarithmic:
        return places * (most / least) ** offset
    return places + (most - least) * offset


def _draw_line(
    axes: Any, curves: Curves, rows: pd.DataFrame, places: np.ndarray, number: int, key_axis: KeyAxis
) -> Line2D:
    """Draw one line, and return what stands for it in the legend."""
    order = np.argsort(places)
    places = places[order]
    rows = rows.iloc[order]
    values = rows[curves.column].to_numpy(float) * curves.quantity.factor
    half_widths = rows[f"{curves.column}_ci"].to_numpy(float) * curves.quantity.factor
    is_in_doubt = rows[list(DOUBTS)].any(axis=1).to_numpy()

    look: dict[str, Any] = {
        "color": colour(number),
        "marker": marker(number),
        "markersize": 4,
        "linewidth": 1.1,
    }
    linestyle = dashes(number) if key_axis.has_an_order else "none"
    [line] = axes.plot(places, values, linestyle=linestyle, **look)
    axes.errorbar(places, values, half_widths, fmt="none", ecolor=colour(number), elinewidth=0.7, capsize=2)
    look["linestyle"] = "none"
    axes.plot(places[is_in_doubt], values[is_in_doubt], markerfacecolor="white", zorder=3, **look)

    # A run that never settled has no time to settle, so it is shown above all others.
    lacks_value = np.isnan(values) & (rows["unsettled"] > 0).to_numpy()
    if lacks_value.any():  # an empty line that is not clipped would spoil the layout
        on_top = {"transform": axes.get_xaxis_transform(), "clip_on": False, "markerfacecolor": "white"}
        axes.plot(places[lacks_value], np.ones(lacks_value.sum()), **on_top, **look)
    return line


def _doubt_handles(curves: Curves) -> dict[str, Line2D]:
    """Return the legend's entry for the hollow points, if there are any."""
    doubts = [name for name in DOUBTS if curves.table[name].any()]
    if not doubts:
        return {}
    return {f"hollow: some run {' or '.join(doubts)}": layout.hollow_handle()}


def _set_key_axis(axes: Any, key_axis: KeyAxis) -> None:
    """Label the horizontal axis, with a tick at each value if there are few."""
    if key_axis.is_logarithmic:
        logarithmic(axes, "x")
    places = key_axis.places
    axes.update_datalim([(place, 1) for place in places.values()], updatey=False)
    axes.autoscale_view()
    if not key_axis.is_numeric or len(places) <= MOST_TICKS:
        if key_axis.is_numeric:
            labels = [f"{place:g}" for place in places.values()]
        else:
            labels = [short(value, MOST_LABEL_CHARACTERS) for value in places]
        is_crowded = sum(map(len, labels)) > MOST_LEVEL_CHARACTERS
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
        axes.set_xticks(list(places.values()), labels, **slant)
        axes.xaxis.set_minor_locator(NullLocator())
    if not key_axis.has_an_order:
        axes.set_xlim(-0.5, len(places) - 0.5)
    axes.set_xlabel(key_axis.label + (LOG_SCALE if key_axis.is_logarithmic else ""))


def _set_value_axis(axes: Any, curves: Curves) -> None:
    """Label the vertical axis. It is logarithmic for a wide range, and otherwise includes 0."""
    factor = curves.quantity.factor
    finite_values = curves.table[curves.column].replace(np.inf, np.nan).dropna()
    values = finite_values * factor
    is_wide = 0 < values.min() * WIDE_Y_RANGE <= values.max()
    if is_wide:
        all_half_widths = curves.table[f"{curves.column}_ci"].fillna(0)
        half_widths = all_half_widths[values.index] * factor
        lows = (values - half_widths).clip(lower=values / MOST_DIP)
        highs = values + half_widths
        axes.set_ylim(lows.min() / LOG_MARGIN, highs.max() * LOG_MARGIN)
        logarithmic(axes, "y")
    elif not (values < 0).any():
        _, top = axes.get_ylim()
        axes.set_ylim(0, LINEAR_MARGIN * top)
    axes.set_ylabel(curves.quantity.label)


def _caption(curves: Curves) -> list[str]:
    """Say where the runs took place, and what the points and their intervals are."""
    clauses = [captions.conditions(curves.views), _describe_intervals(curves.table)]
    if curves.table[curves.column].isna().any() and curves.table["unsettled"].any():
        clauses.append("points on the top edge have no value")
    return clauses


def _describe_intervals(table: pd.DataFrame) -> str:
    """Say what the points are means of, or why they have no intervals."""
    kinds = set(table["interval"])
    for kind, count, noun in (OVER_SEEDS, "seeds", "seeds"), (OVER_REPEATS, "runs", "repeats"):
        if kind in kinds:
            counts = " or ".join(map(str, sorted(set(table[count]))))
            return f"means of {counts} {noun}, with 95% intervals"
    if ALL_ALIKE in kinds:
        return "no intervals, since the simulated runs are identical"
    return "one run for each point"
