"""How figures look."""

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
INK = "#1d2733"
SETTINGS: Any = {
    "text.parse_math": False,  # users' names may hold $
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support|constrained_layout|Data has no"
        )
        yield


def new_figure(width: float = 9.0, height: float = 3.4, **grid: Any) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(**grid)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def short(name: str, width: int = 32) -> str:
    return name if len(name) <= width else f"{name[: width // 2]}…{name[1 - width // 2 :]}"


def logarithmic(axes: Any, which: str, suffix: str = "") -> None:
    """With plain numbers, since mathematical text is off."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}{suffix}"))
        axis.set_minor_formatter(NullFormatter())


def legend(axes: Any, handles: list[Any], names: list[str]) -> None:
    """Beside the axes. The space keeps matplotlib from hiding a name that starts with _."""
    axes.legend(handles, [f" {short(name, 44)}" for name in names], loc="upper left", bbox_to_anchor=(1, 1))


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
