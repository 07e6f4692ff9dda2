"""The rows and cells of a matrix that is written as text, with or without headings."""

from typing import NamedTuple

from ..table import rows

DELIMITERS = ";\t|,"  # the comma comes last, since beside another delimiter it may mark decimals


class Row(NamedTuple):
    """The cells of a row, and the number of its line in the file."""

    line: int
    cells: list[str]


def delimiter_in(line: str) -> str | None:
    """Return the first of the `DELIMITERS` that the line holds."""
    for delimiter in DELIMITERS:
        if delimiter in line:
            return delimiter
    return None


def read_rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows that are neither empty nor a comment."""
    kept = []
    for line, cells in rows(text, delimiter):
        if not cells[0].startswith("#"):
            kept.append(Row(line, cells))
    return kept
