"""The still map of one run: its network, with each link's load and the highest prices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from . import captions, layout
from .places import Places, node_places
from .style import INK, short
from .view import View

MOST_ARROWS = 300  # the links with the highest loads get one
MOST_PRICES = 14  # the highest are written on their links
PRICED_LOAD = 0.9  # a link's price is written only if its load is above this
DARKEST_LOAD = 1.1  # the end of the colour scale
MOST_NAMED_NODES = 60  # with more, none is named
MANY_NODES = 100  # from so many on, they are drawn small
NODE_NAME_LENGTH = 20  # characters
ARROW_BEND = 0.08  # keeps the arrows of a link's two directions apart
MAP_INCHES = 3.3  # the height of a map with its scale of loads
LINE_INCHES = 1.2  # and that of one whose nodes lie in a line
# Where a label may stand, in points from its node or its link, with the best place first.
NAME_OFFSETS = ((0, 8), (0, -8), (14, 0), (-14, 0))
PRICE_OFFSETS = ((0, 0), (0, -6), (0, 6))

# The palest shades of the scale are left out, since they vanish in grey.
LOAD_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.25, 1, 128)))
PALE = "#dde1e5"
PRICE_BOX = {
    "boxstyle": "round,pad=0.15",
    "facecolor": "white",
    "edgecolor": PALE,
}


def topology(view: View) -> Figure:
    """Draw the network in the phase that is shown."""
    scenario = view.timeline.scenario
    places = node_places(scenario)
    heights = [y for _, y in places.values()]
    in_a_line = not np.ptp(heights)
    figure, [axes] = layout.panels(LINE_INCHES if in_a_line else MAP_INCHES)

    segments = []
    for link in scenario.links:
        tail = places[link.source]
        head = places[link.target]
        segments.append((tail, head))
    axes.add_collection(LineCollection(segments, colors=PALE, linewidths=1))
    shades = ScalarMappable(Normalize(0, DARKEST_LOAD), LOAD_COLOURS)
    bend = 0.0 if in_a_line else ARROW_BEND
    _draw_loads(axes, view.shown_links, places, shades, bend)
    prices = _write_prices(axes, view.shown_links, places)
    names = _draw_nodes(axes, places)

    axes.margins(0.1)
    axes.set_axis_off()
    figure.colorbar(shades, ax=axes, label="load, as a part of capacity", location="bottom", aspect=35)
    key = "boxes hold the highest mean prices y" if prices else ""
    clauses = [
        captions.of_run(view),
        captions.shown_phase(view),
        key,
        "labels that would collide are left out",
    ]
    layout.finish(figure, "The network's mean loads", clauses)
    labels: list[tuple[Any, layout.Offsets]] = [(price, PRICE_OFFSETS) for price in prices]
    labels += [(name, NAME_OFFSETS) for name in names]
    layout.keep_apart(figure, labels)
    return figure


def _draw_loads(axes: Any, links: pd.DataFrame, places: Places, shades: ScalarMappable, bend: float) -> None:
    """Draw an arrow in the shade of its load on each of the busiest links."""
    busiest = links.nlargest(MOST_ARROWS, "load").to_dict("records")
    for link in reversed(busiest):  # the highest load comes last, and so lies on top
        tail = places[link["from"]]
        head = places[link["to"]]
        arrow = {
            "arrowstyle": "-|>",
            "color": shades.to_rgba(link["load"]),
            "linewidth": 1.1,
            "mutation_scale": 6,
            "shrinkA": 3,
            "shrinkB": 3,
            "connectionstyle": f"arc3,rad={bend}",
        }
        axes.annotate("", xy=head, xytext=tail, arrowprops=arrow)


def _write_prices(axes: Any, links: pd.DataFrame, places: Places) -> list[Any]:
    """Write the highest prices of full links, each a little nearer to its link's tail. Return the labels."""
    has_price = links["shadow_price"] > 0
    is_full = links["load"] > PRICED_LOAD
    highest = links[has_price & is_full].nlargest(MOST_PRICES, "shadow_price")
    labels = []
    for link in highest.to_dict("records"):
        place = 0.6 * places[link["from"]] + 0.4 * places[link["to"]]
        labels.append(_write(axes, f"{link['shadow_price']:.3g}", place, bbox=PRICE_BOX))
    return labels


def _draw_nodes(axes: Any, places: Places) -> list[Any]:
    """Draw a dot for each node, with its name if there are few. Return the names' labels."""
    points = np.array(list(places.values()))
    x, y = points.T
    dot_size = 12 if len(places) < MANY_NODES else 3
    axes.scatter(x, y, s=dot_size, color=INK, zorder=4)
    if len(places) > MOST_NAMED_NODES:
        return []
    halo = [withStroke(linewidth=1.5, foreground="white")]
    labels = []
    for node, place in places.items():
        labels.append(_write(axes, short(node, NODE_NAME_LENGTH), place, path_effects=halo))
    return labels


def _write(axes: Any, text: str, place: np.ndarray, **look: Any) -> Any:
    """Write a label that is centred on a place of the map, and return it."""
    return axes.annotate(
        text,
        xy=place,
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        size=layout.SMALL_POINTS,
        zorder=5,
        **look,
    )
