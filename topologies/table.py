"""CSV files as spreadsheets really save them."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fairwire.fairness.errors import InputError, suggest

from .text import clean_name

DELIMITERS = ",;\t|"
_TOTAL = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|summe|gesamt|average|mean)\W*")
_HEADING = re.compile(
    r"(.*?)(?:\s*[(\[](.+)[)\]]|[ _]([kmg](?:bps|bit/s|bit)|ms|us|s|bytes))?", re.IGNORECASE
)


class NoHeader(InputError):
    """The file may be in another format."""


@dataclass(frozen=True)
class Columns:
    """What a table may hold."""

    spellings: dict[str, tuple[str, ...]]  # each column's other names
    required: tuple[str, ...]
    text: tuple[str, ...]  # the rest are quantities
    exact: tuple[str, ...] = ()  # a name that is only near these, as `site` is to `size`, is no typing error


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells, without empty rows."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            if any(cells := [clean_name(cell) for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def decimal_point(cell: str, line: int, delimiter: str, commas: bool) -> str:
    """Between semicolons a comma marks decimals. `commas` says that the table has such numbers."""
    if commas and re.match(r"[1-9]\d{0,2}\.\d{3}(?![\d,.])", cell):
        raise InputError(
            f"line {line}: {cell!r} is ambiguous: beside decimal commas, the point may mark thousands"
        )
    if delimiter == ";" and re.match(r"[-+]?\d+(\.\d{3})*,\d", cell):
        return cell.replace(".", "").replace(",", ".")
    return cell


def read_table(text: str, path: Path, columns: Columns, notes: list[str]) -> list[tuple[int, dict[str, str]]]:
    """Line numbers and filled cells. A unit in a heading, as in `capacity (Mbit/s)`, joins bare numbers."""
    known = {spelling: key for key, others in columns.spellings.items() for spelling in (key, *others)}
    try:
        delimiter, first, headings = _find_header(text, known, columns.required)
        body = [row for row in rows(text, delimiter) if row[0] > first]
        keys = [known.get(name, "") for name, _ in headings]
        for key, (name, _) in zip(keys, headings, strict=True):
            if key and keys.count(key) > 1:
                raise InputError(f"line {first}: two columns mean {key!r}")
            if name and not key:
                hint = suggest(name, [key for key in columns.spellings if key not in columns.exact])
                if hint.startswith("did"):
                    raise InputError(f"line {first}: unknown column {name!r}; {hint}")
                notes.append(f"The column {name!r} of {path.name} is not used.")
        numeric = [i for i, key in enumerate(keys) if key and key not in columns.text]
        commas = any(re.match(r"\d+,\d", c[i]) for _, c in body for i in numeric if i < len(c))
        table: list[tuple[int, dict[str, str]]] = []
        for line, cells in body:
            if [_heading(cell) for cell in cells] == headings or (
                cells[0].startswith("#") and not any(cells[1:])
            ):
                continue
            named = [cell for key, cell in zip(keys, cells, strict=False) if key in columns.text and cell]
            if all(re.fullmatch(r":?-*:?", cell) for cell in cells):  # under a Markdown table's header
                continue
            if (
                not table
                and not any(map(str.isalnum, "".join(named)))
                and not re.search(r"\d", "".join(cells))
            ):
                units = [cell.strip("()[] -") for cell in cells] + [""] * len(keys)
                headings = [(name, own or unit) for (name, own), unit in zip(headings, units, strict=False)]
                continue
            if len(named) == 1 and _TOTAL.fullmatch(named[0]):
                notes.append(f"Line {line} of {path.name} holds totals, and is not used.")
                continue
            if any(cells[len(keys) :]):
                raise InputError(f"line {line} has more cells than the header; is a decimal comma unquoted?")
            for i in (i for i in numeric if i < len(cells)):
                cells[i] = decimal_point(cells[i], line, delimiter, commas)
                cells[i] += headings[i][1] if cells[i][-1:].isdigit() else ""
            row = {key: cell for key, cell in zip(keys, cells, strict=False) if key and cell}
            for key in columns.required:
                if key not in row:
                    raise InputError(f"line {line}: {key!r} is empty")
            table.append((line, row))
        if not table:
            raise InputError("there are no rows under the header")
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    return table


def _heading(cell: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(cell.lstrip("# ").strip("*`")[:200])
    assert match
    return re.sub(r"[ -]", "_", match[1].lower()), match[2] or match[3] or ""


def _find_header(
    text: str, known: dict[str, str], required: tuple[str, ...]
) -> tuple[str, int, list[tuple[str, str]]]:
    top = "\n".join(text.split("\n", 100)[:100])[:100_000]
    for delimiter in DELIMITERS:
        for line, cells in rows(top, delimiter):
            headings = [_heading(cell) for cell in cells]
            if set(required) <= {known.get(name) for name, _ in headings}:
                return delimiter, line, headings
    raise NoHeader(f"no header row names the columns {' and '.join(required)}")
