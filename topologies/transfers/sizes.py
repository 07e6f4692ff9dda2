"""How large transfers are: one size, a published distribution, or a user's table of points."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.fairness.errors import InputError, suggest
from fairwire.fairness.paths import Array

from ..text import read_text
from ..units import parse_bytes, parse_number

Points = tuple[tuple[float, float], ...]  # bytes, and the part of all transfers that are no larger

# Alizadeh and others, "Data Center TCP (DCTCP)", 2010; in kB.
_WEB_SEARCH = (
    *((0, 0), (10, 0.15), (20, 0.2), (30, 0.3), (50, 0.4), (80, 0.53), (200, 0.6)),
    *((1000, 0.7), (2000, 0.8), (5000, 0.9), (10_000, 0.97), (30_000, 1)),
)
# Greenberg and others, "VL2", 2009; in packets of 1,460 bytes.
_DATA_MINING = (
    *((1, 0), (1, 0.5), (2, 0.6), (3, 0.7), (7, 0.8)),
    *((267, 0.9), (2107, 0.95), (66_667, 0.99), (666_667, 1)),
)
PUBLISHED: dict[str, Points] = {
    "web-search": tuple((size * 1e3, part) for size, part in _WEB_SEARCH),
    "data-mining": tuple((size * 1460.0, part) for size, part in _DATA_MINING),
}


def parse_size(value: object) -> int:
    if (size := round(parse_bytes(value))) < 1:
        raise InputError(f"{value!r} must be one byte or more")
    return size


def format_size(size: float) -> str:
    unit, prefix = next(pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, "")) if size >= pair[0])
    return f"{size / unit:.15g}{prefix}B"


@dataclass(frozen=True)
class Sizes:
    """Between two points, sizes are spread evenly."""

    points: Points
    name: str = ""  # if a scenario can say it in a word

    @classmethod
    def parse(cls, value: object) -> "Sizes":
        if isinstance(value, list | tuple):
            return cls(_checked([(f"point {k}", point) for k, point in enumerate(value, 1)]))
        if (name := re.sub(r"[ _]", "-", (text := str(value).strip()).lower())) in PUBLISHED:
            return cls(PUBLISHED[name], name)
        if os.path.isfile(text):
            return cls(_read(Path(text)))
        if re.fullmatch(r"[-\d.,e ]+[A-Za-z]{0,6}", text):
            return cls(((size := parse_size(text), 0), (size, 1)), format_size(size))
        raise InputError(f'{text!r} is no file, and no size such as "1MB"; {suggest(name, PUBLISHED)}')

    def written(self) -> str | list[list[float]]:
        """A file's points are kept in the scenario, so that results hold all that they need."""
        return self.name or [list(point) for point in self.points]

    def at(self, parts: Array) -> Array:
        """The whole bytes at these points of the distribution."""
        sizes, cumulative = np.array(self.points).T
        return np.maximum(np.interp(parts, cumulative, sizes).round(), 1)


def _read(path: Path) -> Points:
    """Lines of `bytes cumulative`, under any title or header."""
    text, rows = read_text(path), list[tuple[str, Any]]()
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("#")[0].replace('"', "").strip()
        mark = next(
            (mark for mark in ";\t|" if mark in line),
            "," if re.match(r"[^\s,]*\s*,(?!\d+\s)", line) else None,
        )
        cells = [cell.strip().removesuffix("%") for cell in line.split(mark) if cell.strip()]
        numeric = [bool(re.match(r"[-+.]?\d", cell)) for cell in cells[:2]]
        spoilt = len(cells) == 2 and (numeric[0] or (mark and numeric[1]))  # a first point, not a title
        if cells and (rows or all(numeric) or spoilt):
            rows.append((f"line {number}", cells))
    try:
        return _checked(rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(rows: list[tuple[str, Any]]) -> Points:
    points: list[tuple[float, float]] = []
    for place, row in rows:
        try:
            if not isinstance(row, list | tuple) or len(row) != 2:
                raise InputError("it must have two numbers: the bytes, and the cumulative part")
            size, part = map(parse_number, row)
            if points and (size < points[-1][0] or part < points[-1][1]):
                raise InputError("sizes and cumulative parts must never fall")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        points.append((size, part))
    if not points:
        raise InputError("there are no lines of `bytes cumulative`")
    if not (whole := next((end for end in (1, 100) if abs(points[-1][1] / end - 1) < 1e-6), 0)):
        cause = "the bytes must come first" if points[-1][0] in (1, 100) else "is it cut short?"
        raise InputError(f"{place}: the last cumulative part is {points[-1][1]:g}, not 1 or 100; {cause}")
    if points[-1][0] < 1:
        raise InputError(f"{place}: the largest size is less than a byte")
    return tuple((size, part / whole) for size, part in points)
