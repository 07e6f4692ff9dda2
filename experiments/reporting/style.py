"""How figures look."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#7a52a3",
    "#8c6d31",
    "#5b6770",
    "#9bb820",
)
MARKERS = "osD^vP*X<>"  # these tell the lines apart in grey
DASHES = ("-", "--", "-.", ":")
HATCHES = (
    "",
    "/////",
    ".....",
    "xxxxx",
    "\\\\\\\\\\",
    "|||||",
    "ooo",
    "+++++",
    "-----",
    "***",
)  # and these the bars
MARKER_SPACING = 0.2  # of the axes' diagonal, between the markers on a line
COLUMN_INCHES = 3.4  # the width of one column of a paper
INK = "#1d2733"  # for nodes, optima and other marks that belong to no one line
SETTINGS: Any = {
    "text.parse_math": False,  # users' names may hold $
    "text.usetex": False,
    "font.size": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 8,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
# Warnings that begin so are about a font's missing characters, a tight layout or an empty plot.
IGNORED_WARNINGS = "Glyph|Matplotlib currently does not support|constrained_layout|Data has no"
DOTS_PER_INCH = 300
LEGEND_NAME_LENGTH = 44  # characters
WIDE_RANGE = 300  # a logarithmic axis that spans this factor or more has ticks only at powers of ten
MOST_TICKS = 9


@contextmanager
def styled() -> Iterator[None]:
    """Apply `SETTINGS` to the figures that are drawn and rendered inside the block."""
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", IGNORED_WARNINGS)
        yield


def new_figure(width: float = 9.0, height: float = 3.4, **grid: Any) -> tuple[Figure, Any]:
    """Return a figure of so many inches, and its axes. `grid` goes to matplotlib's `subplots`."""
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(**grid)


def colour(number: int) -> str:
    """Return the colour of a figure's line with this number. The colours repeat when they run out."""
    return COLOURS[number % len(COLOURS)]


def marker(number: int) -> str:
    """Return the marker of a figure's line with this number."""
    return MARKERS[number % len(MARKERS)]


def dashes(number: int) -> str:
    """Return the style of a figure's line with this number."""
    return DASHES[number % len(DASHES)]


def hatch(number: int) -> str:
    """Return the pattern of a figure's bars with this number."""
    return HATCHES[number % len(HATCHES)]


def line_look(number: int) -> dict[str, Any]:
    """Return the colour and the occasional markers of a line over time. Each line's markers are staggered."""
    first_marker = MARKER_SPACING * (0.1 + 0.37 * number % 0.9)
    return {
        "color": colour(number),
        "linewidth": 1,
        "marker": marker(number),
        "markersize": 3.5,
        "markevery": (first_marker, MARKER_SPACING),
    }


def short(name: str, width: int = 32) -> str:
    """Return a name in at most `width` characters, with its middle left out if need be."""
    if len(name) <= width:
        return name
    half = width // 2
    beginning = name[:half]
    ending = name[1 - half :]
    return f"{beginning}…{ending}"


def logarithmic(axes: Any, which: str, suffix: str = "") -> None:
    """Make the axes "x", "y" or "xy" logarithmic, with plain numbers, since mathematical text is off."""
    if "x" in which:
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis, suffix)
    if "y" in which:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis, suffix)


def _plain_ticks(axis: Any, suffix: str) -> None:
    """Label a logarithmic axis with numbers such as 0.5 and 20, each followed by the suffix."""

    def label(value: float, _position: int) -> str:
        return f"{value:g}{suffix}"

    low, high = axis.get_view_interval()
    multiples = (1, 2, 5) if high < WIDE_RANGE * low else (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=MOST_TICKS))
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_formatter(NullFormatter())


def legend(axes: Any, handles: list[Any], names: list[str]) -> None:
    """Put a legend to the right of the axes."""
    # The space keeps matplotlib from hiding a name that starts with _.
    labels = [f" {short(name, LEGEND_NAME_LENGTH)}" for name in names]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1))


def render(figure: Figure, kind: str) -> bytes:
    """Return the bytes of a figure's file, in a format such as "png"."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH)
    return buffer.getvalue()


def data_address(figure: Figure) -> str:
    """Return an address that holds the figure itself, for an image in a page."""
    encoded = base64.b64encode(render(figure, "png")).decode()
    return f"data:image/png;base64,{encoded}"
