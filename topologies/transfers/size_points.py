"""The points of a distribution of sizes, and the checks that they make one."""

from typing import NamedTuple

from fairwire.fairness.errors import InputError

from ..units import parse_number

Points = tuple[tuple[float, float], ...]  # bytes, and the part of all transfers that are no larger

WHOLES = (1, 100)  # a table's cumulative parts end at one of these: they are fractions or percentages
WHOLE_TOLERANCE = 1e-6  # how far from that the last one may be, as a part of it


class Row(NamedTuple):
    """A point of a distribution as the user wrote it, before it is checked."""

    place: str  # what an error calls it, such as "line 3"
    cells: object


def parse_points(rows: list[Row]) -> Points:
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


def _parse_point(row: Row) -> tuple[float, float]:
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
