"""How large transfers are: one size, a published distribution, or a user's table of points."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from fairwire.fairness.errors import InputError, suggest
from fairwire.fairness.paths import Array

from ..units import parse_bytes
from .size_files import PACKET_BYTES, read_points
from .size_points import Points, Row, parse_points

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
    "data-mining": tuple((packets * PACKET_BYTES, part) for packets, part in _DATA_MINING),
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


@dataclass(frozen=True)
class Sizes:
    """A distribution of transfers' sizes. Between two points, sizes are spread evenly."""

    points: Points
    name: str = ""  # if a scenario can say it in a word
    notes: tuple[str, ...] = field(default=(), compare=False)  # what was assumed to read its file

    @classmethod
    def parse(cls, value: object) -> "Sizes":
        """Read a list of points, a published distribution's name, a file of points, or one size."""
        if isinstance(value, list | tuple):
            rows = []
            for number, point in enumerate(value, 1):
                rows.append(Row(f"point {number}", point))
            return cls(parse_points(rows))
        text = str(value).strip()
        name = re.sub(r"[ _]", "-", text.lower())
        if name in PUBLISHED:
            return cls(PUBLISHED[name], name)
        if os.path.isfile(text):
            notes: list[str] = []
            points = read_points(Path(text), notes)
            return cls(points, notes=tuple(notes))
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
