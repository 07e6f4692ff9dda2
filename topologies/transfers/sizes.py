"""How large transfers are: one size, a published distribution, or a user's table of points."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from fairwire.fairness.errors import InputError, suggest
from fairwire.fairness.paths import Array

from ..text import read_text
from ..units import parse_bytes, parse_number

Points = tuple[tuple[float, float], ...]  # bytes, and the part of all transfers that are no larger

WHOLES = (1, 100)  # a table's cumulative parts end at one of these: they are fractions or percentages
WHOLE_TOLERANCE = 1e-6  # how far from that the last one may be, as a part of it
SIZE_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3}

# Alizadeh and others, "Data Center TCP (DCTCP)", 2010; in kB.
_WEB_SEARCH = (
    (0, 0),
    (10, 0.15),
    (20, 0.2),
    (30, 0.3),
    (50, 0.4),
    (80, 0.53),
    (200, 0.6),
    (1000, 0.7),
    (2000, 0.8),
    (5000, 0.9),
    (10_000, 0.97),
    (30_000, 1),
)
# Greenberg and others, "VL2", 2009; in packets of 1,460 bytes.
_DATA_MINING = (
    (1, 0),
    (1, 0.5),
    (2, 0.6),
    (3, 0.7),
    (7, 0.8),
    (267, 0.9),
    (2107, 0.95),
    (66_667, 0.99),
    (666_667, 1),
)
PUBLISHED: dict[str, Points] = {
    "web-search": tuple((kilobytes * 1e3, part) for kilobytes, part in _WEB_SEARCH),
    "data-mining": tuple((packets * 1460.0, part) for packets, part in _DATA_MINING),
}


def parse_size(value: object) -> int:
    """Read the size of one transfer, such as "5MB", as whole bytes."""
    size = round(parse_bytes(value))
    if size < 1:
        raise InputError(f"{value!r} must be one byte or more")
    return size


def format_size(size: float) -> str:
    """Write a number of bytes in the largest unit that it fills."""
    for prefix, unit in SIZE_PREFIXES.items():
        if size >= unit:
            return f"{size / unit:.15g}{prefix}B"
    return f"{size:.15g}B"


TransferSize = Annotated[int, PlainValidator(parse_size), PlainSerializer(format_size)]  # bytes


class _Row(NamedTuple):
    """A point of a distribution as the user wrote it, before it is checked."""

    place: str  # what an error calls it, such as "line 3"
    cells: object


@dataclass(frozen=True)
class Sizes:
    """A distribution of transfers' sizes. Between two points, sizes are spread evenly."""

    points: Points
    name: str = ""  # if a scenario can say it in a word

    @classmethod
    def parse(cls, value: object) -> "Sizes":
        """Read a list of points, a published distribution's name, a file of points, or one size."""
        if isinstance(value, list | tuple):
            rows = []
            for number, point in enumerate(value, 1):
                rows.append(_Row(f"point {number}", point))
            return cls(_parse_points(rows))
        text = str(value).strip()
        name = re.sub(r"[ _]", "-", text.lower())
        if name in PUBLISHED:
            return cls(PUBLISHED[name], name)
        if os.path.isfile(text):
            return cls(_read_points(Path(text)))
        looks_like_a_size = re.fullmatch(r"[-\d.,e ]+[A-Za-z]{0,6}", text)
        if looks_like_a_size:
            size = parse_size(text)
            points = ((size, 0), (size, 1))
            return cls(points, format_size(size))
        raise InputError(f'{text!r} is no file, and no size such as "1MB"; {suggest(name, PUBLISHED)}')

    def written(self) -> str | list[list[float]]:
        """Return it as a scenario says it. A file's points are kept, so results hold all that they need."""
        if self.name:
            return self.name
        return [list(point) for point in self.points]

    def at(self, parts: Array) -> Array:
        """Return the sizes, in whole bytes, at these quantiles of the distribution."""
        point_sizes, point_parts = np.array(self.points).T
        sizes = np.interp(parts, point_parts, point_sizes)
        return np.maximum(sizes.round(), 1)


def _read_points(path: Path) -> Points:
    """Read lines of `bytes cumulative`, under any title or header."""
    lines = read_text(path).split("\n")
    rows: list[_Row] = []
    for number, line in enumerate(lines, 1):
        content, _, _comment = line.partition("#")
        content = content.replace('"', "").strip()
        delimiter = _find_delimiter(content)
        cells = _split_cells(content, delimiter)
        if not cells:
            continue
        if rows or _is_first_point(cells, delimiter):
            rows.append(_Row(f"line {number}", cells))
    try:
        return _parse_points(rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _find_delimiter(line: str) -> str | None:
    """Return the mark between a line's cells, or None if only spaces part them."""
    for delimiter in ";\t|":
        if delimiter in line:
            return delimiter
    # A comma after the first word parts the cells, unless it is inside a number, as in "1,5 0,2".
    if re.match(r"[^\s,]*\s*,(?!\d+\s)", line):
        return ","
    return None


def _split_cells(line: str, delimiter: str | None) -> list[str]:
    """Return a line's filled cells, without per cent signs."""
    cells = [cell.strip() for cell in line.split(delimiter)]
    return [cell.removesuffix("%") for cell in cells if cell]


def _is_first_point(cells: list[str], delimiter: str | None) -> bool:
    """Tell the first point from a title. A mistyped point counts, so that it is refused and not skipped."""
    if all(_starts_like_a_number(cell) for cell in cells[:2]):
        return True
    if len(cells) != 2:
        return False
    size, part = cells
    if _starts_like_a_number(size):
        return True
    return delimiter is not None and _starts_like_a_number(part)


def _starts_like_a_number(cell: str) -> bool:
    return re.match(r"[-+.]?\d", cell) is not None


def _parse_points(rows: list[_Row]) -> Points:
    """Check that the rows make a distribution, and return it with cumulative parts that end at 1."""
    if not rows:
        raise InputError("there are no lines of `bytes cumulative`")
    points: list[tuple[float, float]] = []
    last_size = 0.0
    last_part = 0.0
    for row in rows:
        size, part = _parse_point(row)
        if size < last_size or part < last_part:
            raise InputError(f"{row.place}: sizes and cumulative parts must never fall")
        points.append((size, part))
        last_size = size
        last_part = part

    last_place = rows[-1].place
    whole = _whole_near(last_part)
    if whole is None:
        hint = "the bytes must come first" if last_size in WHOLES else "is it cut short?"
        raise InputError(f"{last_place}: the last cumulative part is {last_part:g}, not 1 or 100; {hint}")
    if last_size < 1:
        raise InputError(f"{last_place}: the largest size is less than a byte")
    return tuple((size, part / whole) for size, part in points)


def _parse_point(row: _Row) -> tuple[float, float]:
    """Return a row's bytes and its cumulative part."""
    place, cells = row
    if not isinstance(cells, list | tuple) or len(cells) != 2:
        raise InputError(f"{place}: it must have two numbers: the bytes, and the cumulative part")
    size, part = cells
    try:
        return parse_number(size), parse_number(part)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _whole_near(last_part: float) -> int | None:
    """Return 1 or 100 if a table's last cumulative part is that, but for rounding."""
    for whole in WHOLES:
        if abs(last_part / whole - 1) < WHOLE_TOLERANCE:
            return whole
    return None
