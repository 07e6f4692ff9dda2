"""Lay out a figure for one column of a paper: its title above, its legend below, and labels kept apart."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from .style import COLUMN_INCHES, INK, new_figure, short

POINTS_PER_INCH = 72
SMALL_POINTS = 7  # the size of captions, legends and labels inside the axes
TITLE_POINTS = 8.5
MARGIN_INCHES = 0.04
TEXT_INCHES = COLUMN_INCHES - 4 * MARGIN_INCHES  # of a line; a renderer may set it a little wider
HANDLE_INCHES = 0.45  # that an entry of a legend takes besides its name
MOST_LEGEND_COLUMNS = 4
NAME_LENGTH = 160  # characters that a name in a legend keeps
LONGEST_LINE = 90  # characters

Entries = Sequence[tuple[Any, str]]  # of a legend: what was drawn, and its name
Offsets = Sequence[tuple[float, float]]  # in points


def panels(inches_high: float, count: int = 1, **grid: Any) -> tuple[Figure, list[Any]]:
    """Return a figure of one column's width, and its stacked panels, which together are so high."""
    figure, axes = new_figure(COLUMN_INCHES, inches_high, nrows=count, squeeze=False, **grid)
    return figure, list(axes[:, 0])


def wrapped(text: str, inches: float, points: float = SMALL_POINTS) -> str:
    """Return a text broken into lines that are at most so wide. A line never breaks beside an = sign."""
    if _inches_wide(text, points) <= inches:
        return text
    glued = text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    characters = min(len(text), LONGEST_LINE)
    while True:
        lines = textwrap.wrap(glued, characters, break_on_hyphens=False)
        widest = max((_inches_wide(line, points) for line in lines), default=0)
        if widest <= inches or characters == 1:
            return "\n".join(lines)
        characters = max(min(characters - 1, int(characters * inches / widest) + 1), 1)


def _inches_wide(text: str, points: float) -> float:
    line = " ".join(text.splitlines())
    width, _, _ = text_to_path.get_text_width_height_descent(line, FontProperties(size=points), ismath=False)
    return width / POINTS_PER_INCH


def finish(figure: Figure, title: str, clauses: Sequence[str], entries: Entries = ()) -> None:
    """Add a title, a caption of these clauses and a legend. The figure grows to make room for them."""
    caption = "; ".join(clause for clause in clauses if clause)
    title_text = figure.text(0, 0, wrapped(title, TEXT_INCHES, TITLE_POINTS), size=TITLE_POINTS, va="top")
    caption_text = figure.text(0, 0, wrapped(caption, TEXT_INCHES), size=SMALL_POINTS, va="top")
    title_inches = _inches_high(figure, title_text) + MARGIN_INCHES
    caption_inches = _inches_high(figure, caption_text) + 2 * MARGIN_INCHES
    legend_inches = 0.0
    if entries:
        legend_inches = _inches_high(figure, _add_legend(figure, entries)) + 2 * MARGIN_INCHES

    panels_inches = figure.get_figheight()
    height = title_inches + caption_inches + panels_inches + legend_inches
    figure.set_figheight(height)
    left = MARGIN_INCHES / COLUMN_INCHES
    title_text.set_position((left, 1 - MARGIN_INCHES / height))
    caption_text.set_position((left, 1 - (MARGIN_INCHES + title_inches) / height))
    figure.set_layout_engine("constrained", rect=(0, legend_inches / height, 1, panels_inches / height))


def hollow_handle() -> Line2D:
    """Return the point that stands in a legend for all runs that are in doubt."""
    return Line2D([], [], color=INK, marker="o", markersize=4, markerfacecolor="white", linestyle="none")


def _inches_high(figure: Figure, artist: Any) -> float:
    return artist.get_window_extent().height / figure.dpi


def _add_legend(figure: Figure, entries: Entries) -> Any:
    """Put a legend at the foot of a figure, in as many columns as fit."""
    handles = [handle for handle, _ in entries]
    names = [wrapped(short(name, NAME_LENGTH), TEXT_INCHES - HANDLE_INCHES) for _, name in entries]
    widest = max(_inches_wide(name, SMALL_POINTS) for name in names)
    columns_that_fit = int(TEXT_INCHES / (widest + HANDLE_INCHES))
    legend = figure.legend(
        handles,
        ["name"] * len(names),
        loc="lower center",
        ncols=min(max(columns_that_fit, 1), MOST_LEGEND_COLUMNS),
        fontsize=SMALL_POINTS,
        borderaxespad=0.3,
        columnspacing=1,
        handlelength=2.6,
        handletextpad=0.5,
        labelspacing=0.3,
    )
    # Matplotlib would hide a name that starts with _, if it were given above.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
    return legend


def keep_apart(figure: Figure, labels: Sequence[tuple[Annotation, Offsets]]) -> None:
    """Move each label of a finished figure to the first of its offsets that is free, or else remove it.

    A place is free if it lies in the label's axes and clear of the labels that come before it.
    """
    if not labels:
        return
    for label, _ in labels:
        label.set_in_layout(False)
    figure.draw_without_rendering()
    taken: list[Bbox] = []
    for label, offsets in labels:
        box = _move_to_free_place(label, offsets, taken)
        if box is None:
            label.remove()
        else:
            taken.append(box.padded(2))


def _move_to_free_place(label: Annotation, offsets: Offsets, taken: list[Bbox]) -> Bbox | None:
    """Move a label to its first free offset and return its box there, or return None if none is free."""
    room = label.axes.bbox.padded(1)
    for offset in offsets:
        label.set_position(offset)
        box = label.get_window_extent()
        is_inside = room.contains(*box.min) and room.contains(*box.max)
        if is_inside and not box.count_overlaps(taken):
            return box
    return None
