"""The terminal. Nothing printed is read as markup, so users' names stay text."""

import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .status import STATUS


def console(stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 1000  # piped lines stay whole
    return made


def printable(value: object) -> str:
    """Text may come from a file, whose control characters must not reach the terminal."""
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], str(value)
    )


def say(text: str, stderr: bool = False) -> None:
    STATUS.clear()
    console(stderr).print(printable(text), soft_wrap=True)


def note(text: str) -> None:
    say(f"note: {text}", stderr=True)


def working(work: str, part_done: float | None = None) -> None:
    """Say what is going on, if it takes more than a second. The next output ends it."""
    STATUS.show(printable(work), part_done)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A heading that starts with < is for text, which is set to the left."""
    made = Table(box=box.SIMPLE_HEAD if console().is_terminal else None, pad_edge=False, show_edge=False)
    for heading in headings:
        made.add_column(
            heading.lstrip("<"), justify="left" if heading.startswith("<") else "right", overflow="fold"
        )
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row))
    return made


def show(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    STATUS.clear()
    out = console()
    if out.is_terminal:
        out.print(table(headings, rows))
        return
    cells = [
        [heading.lstrip("<") for heading in headings],
        *([printable(cell) for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if heading.startswith("<") else str.rjust for heading in headings]
    for row in cells:
        print(
            "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        )
