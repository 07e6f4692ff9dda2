"""The still map of one run: its network, with each link's load and the highest prices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .places import Places, layout
from .style import INK, new_figure, short
from .view import View

MOST_ARROWS = 300  # the links with the highest loads get one
MOST_PRICES = 14  # the highest are written on their links
PRICED_LOAD = 0.9  # a link's price is written only if its load is above this
DARKEST_LOAD = 1.1  # the end of the colour scale
MOST_NAMED_NODES = 60  # with more, none is named
MANY_NODES = 100  # from so many on, they are drawn small
NODE_NAME_LENGTH = 20  # characters
ARROW_BEND = 0.08  # keeps the arrows of a link's two directions apart

PALE = "#dde1e5"
PRICE_BOX = {
    "boxstyle": "round,pad=0.15",
    "facecolor": "white",
    "edgecolor": PALE,
}


def topology(view: View) -> Figure:
    """Draw the network in the phase that is shown."""
    scenario = view.timeline.scenario
    places = layout(scenario)
    heights = [y for _, y in places.values()]
    in_a_line = not np.ptp(heights)
    figure, axes = new_figure(height=1.9 if in_a_line else 4.8)

    segments = []
    for link in scenario.links:
        tail = places[link.source]
        head = places[link.target]
        segments.append((tail, head))
    axes.add_collection(LineCollection(segments, colors=PALE, linewidths=1))
    shades = ScalarMappable(Normalize(0, DARKEST_LOAD), colormaps["YlOrRd"])
    bend = 0.0 if in_a_line else ARROW_BEND
    _draw_loads(axes, view.shown_links, places, shades, bend)
    _draw_nodes(axes, places)

    axes.margins(0.08)
    axes.set_axis_off()
    title = view.label
    if len(view.phases) > 1:
        title += f", phase {view.shown_phase}"
    axes.set_title(title)
    figure.colorbar(
        shades,
        ax=axes,
        label="load",
        shrink=0.8,
        aspect=10 if in_a_line else 25,
    )
    return figure


def _draw_loads(axes: Any, links: pd.DataFrame, places: Places, shades: ScalarMappable, bend: float) -> None:
    """Draw an arrow in the shade of its load on each of the busiest links, and the highest prices on top."""
    priced_links = _highest_priced(links)
    busiest = links.nlargest(MOST_ARROWS, "load").to_dict("records")
    for link in reversed(busiest):  # the highest load comes last, and so lies on top
        tail = places[link["from"]]
        head = places[link["to"]]
        arrow = {
            "arrowstyle": "-|>",
            "color": shades.to_rgba(link["load"]),
            "linewidth": 1.6,
            "shrinkA": 5,
            "shrinkB": 5,
            "connectionstyle": f"arc3,rad={bend}",
        }
        axes.annotate("", xy=head, xytext=tail, arrowprops=arrow)
        if link["link"] in priced_links:
            _write_price(axes, link["shadow_price"], tail, head)


def _highest_priced(links: pd.DataFrame) -> list[int]:
    """Return the numbers of the full links with the highest prices."""
    has_price = links["shadow_price"] > 0
    is_full = links["load"] > PRICED_LOAD
    highest = links[has_price & is_full].nlargest(MOST_PRICES, "shadow_price")
    return highest["link"].tolist()


def _write_price(axes: Any, price: float, tail: np.ndarray, head: np.ndarray) -> None:
    """Write a price on a link, a little nearer to its tail than to its head."""
    x, y = 0.6 * tail + 0.4 * head
    axes.text(
        x,
        y,
        f"{price:.3g}",
        ha="center",
        va="center",
        size=7,
        bbox=PRICE_BOX,
        zorder=5,
    )


def _draw_nodes(axes: Any, places: Places) -> None:
    """Draw a dot for each node, with its name if there are few."""
    points = np.array(list(places.values()))
    x, y = points.T
    dot_size = 28 if len(places) < MANY_NODES else 6
    axes.scatter(x, y, s=dot_size, color=INK, zorder=4)
    if len(places) > MOST_NAMED_NODES:
        return
    for node, place in places.items():
        axes.annotate(
            short(node, NODE_NAME_LENGTH),
            xy=place,
            xytext=(0, 6),
            textcoords="offset points",
            ha="center",
            size=8,
            zorder=6,
        )
