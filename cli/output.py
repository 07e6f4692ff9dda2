"""The terminal. Nothing printed is read as markup, so users' names stay text.

A table's columns are set to the right, as numbers are. A heading that starts with < marks a column of text,
which is set to the left.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .status import STATUS

PIPED_WIDTH = 1000  # characters, so that piped lines stay whole
TEXT_MARK = "<"

# A control character other than the newline, such as the escape in "\x1b[2J", or a lone surrogate.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def console(stderr: bool = False) -> Console:
    """Return a console that prints text as it is given."""
    plain_console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not plain_console.is_terminal:
        plain_console.width = PIPED_WIDTH
    return plain_console


def printable(value: object) -> str:
    """Escape control characters, which may come from a file and must not reach the terminal."""
    return _UNPRINTABLE.sub(_escape, str(value))


def _escape(character: re.Match[str]) -> str:
    """Return a character as Python writes it between quotes."""
    return ascii(character.group()).strip("'")


def say(text: str, stderr: bool = False) -> None:
    """Print a message, in place of the status line if one is shown."""
    STATUS.clear()
    console(stderr).print(printable(text), soft_wrap=True)


def note(text: str) -> None:
    """Print something that the user should know, on standard error."""
    say(f"note: {text}", stderr=True)


def working(work: str, part_done: float | None = None) -> None:
    """Say what is going on, if it takes more than a second. The next output ends it."""
    STATUS.show(printable(work), part_done)


def print_json(data: dict[str, Any]) -> None:
    """Print a command's result for `--json`."""
    from fairwire.experiments.results.files import to_json

    STATUS.clear()
    print(to_json(data, indent=1, ensure_ascii=True))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """Return a table for Rich to draw."""
    lines = box.SIMPLE_HEAD if console().is_terminal else None
    rich_table = Table(box=lines, pad_edge=False, show_edge=False)
    for heading in headings:
        rich_table.add_column(
            heading.lstrip(TEXT_MARK),
            justify="left" if heading.startswith(TEXT_MARK) else "right",
            overflow="fold",
        )
    for row in rows:
        cells = [Text(printable(cell)) for cell in row]
        rich_table.add_row(*cells)
    return rich_table


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table: drawn by Rich on a terminal, and as plain aligned text in a pipe."""
    STATUS.clear()
    terminal = console()
    if terminal.is_terminal:
        terminal.print(table(headings, rows))
    else:
        _print_plain_table(headings, rows)


def _print_plain_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print the headings and the rows, with each cell padded to the width of its column."""
    titles = [heading.lstrip(TEXT_MARK) for heading in headings]
    lines = [titles]
    for row in rows:
        lines.append([printable(cell) for cell in row])

    widths = []
    for column in zip(*lines, strict=True):
        widths.append(max(len(cell) for cell in column))

    for cells in lines:
        padded = []
        for heading, cell, width in zip(headings, cells, widths, strict=True):
            if heading.startswith(TEXT_MARK):
                padded.append(cell.ljust(width))
            else:
                padded.append(cell.rjust(width))
        print("  ".join(padded).rstrip())


def noun_for(count: int, singular: str) -> str:
    """Return the noun in the plural if the count is above 1."""
    if count > 1:
        return singular + "s"
    return singular
