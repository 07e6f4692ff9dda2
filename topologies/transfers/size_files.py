"""Files with a distribution of transfers' sizes. Each line has a size and its cumulative probability.

A heading may give the sizes' unit. Two papers have forms of their own:

- Homa's files begin with the mean. Each size that they list is a step, with no sizes in between.
- pFabric's files count packets, and have the number 1 in a middle column.
"""

import re
from itertools import pairwise
from pathlib import Path

from fairwire.fairness.errors import InputError

from ..text import read_text
from ..units import parse_bytes, parse_number
from .size_points import Points, Row, parse_points

PACKET_BYTES = 1460.0  # of data, in the packets that the datacenter papers count
MEAN_TOLERANCE = 0.02  # how far the mean that a file states may be from that of its steps

# A unit of size, with the end of its number if it has one: "(KB)", "_bytes", "packets" or "10 GB".
_UNIT = re.compile(
    r"(?i)(?P<number>\d ?)?(?<![a-z])"
    r"(?P<unit>(?:kilo|mega|giga|[kmg]i?)?(?:bytes?|bits?)|[kmg]i?b|packets?|pkts?)(?![a-z/])"
)


def read_points(path: Path, notes: list[str]) -> Points:
    """Return a file's points in bytes, and add what is assumed to `notes`."""
    headings, lines = _split_lines(read_text(path, notes))
    try:
        return _points_in_bytes(lines, _unit_in(headings), path, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _split_lines(text: str) -> tuple[list[str], dict[int, list[str]]]:
    """Return the lines above the numbers, and the cells of each further line by its number."""
    headings = []
    lines: dict[int, list[str]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        content, _, _comment = line.partition("#")
        content = content.replace('"', "").strip()
        delimiter = _find_delimiter(content)
        cells = _split_cells(content, delimiter)
        if cells and (lines or _is_first_point(cells, delimiter)):
            lines[number] = cells
        elif not lines:
            headings.append(line)
    return headings, lines


def _points_in_bytes(lines: dict[int, list[str]], unit: str | None, path: Path, notes: list[str]) -> Points:
    """Read the lines in whichever of the three forms they have."""
    rows = [Row(f"line {number}", cells) for number, cells in lines.items()]
    all_cells = list(lines.values())
    widths = [len(cells) for cells in all_cells]

    is_homas = widths[:2] == [1, 2]
    is_pfabrics = bool(lines) and all(len(cells) == 3 and cells[1] == "1" for cells in all_cells)
    if is_homas:
        points = _as_steps(parse_points(rows[1:]))
        notes.append(f"{path.name} is read as Homa's: its first line is the mean, and its sizes are steps.")
        _check_mean(points, rows[0].place, parse_number(all_cells[0][0]), notes)
    elif is_pfabrics:
        points = parse_points([Row(f"line {number}", cells[::2]) for number, cells in lines.items()])
        notes.append(f"{path.name} is read as pFabric's, whose middle column is not used.")
        unit = unit or "packets"
    else:
        points = parse_points(rows)

    unit_bytes = _bytes_in(unit or "bytes")
    if unit_bytes != 1 or is_homas:
        advice = "A heading such as `size (bytes)` or `size (packets)` names another unit."
        notes.append(f"The sizes in {path.name} are read in units of {unit_bytes:,.0f} B. {advice}")
    return tuple((size * unit_bytes, part) for size, part in points)


def _as_steps(points: Points) -> Points:
    """Return the points of a distribution that has only these sizes."""
    steps = []
    for (_, earlier_part), (size, part) in pairwise([(0.0, 0.0), *points]):
        steps += [(size, earlier_part), (size, part)]
    return tuple(steps)


def _check_mean(steps: Points, place: str, stated_mean: float, notes: list[str]) -> None:
    """Note a stated mean that is not that of the steps. Refuse it if it is rather a point's lone size."""
    mean = 0.0
    for (_, earlier_part), (size, part) in pairwise(steps):
        mean += size * (part - earlier_part)
    if abs(mean - stated_mean) <= MEAN_TOLERANCE * mean:
        return
    smallest_size, _ = steps[0]
    if stated_mean <= smallest_size:
        raise InputError(f"{place}: its one number is not the mean of the sizes; is a second one missing?")
    notes.append(f"Its steps have the mean {mean:g}, and not {stated_mean:g} as its first line says.")


def _unit_in(headings: list[str]) -> str | None:
    """Return the unit of size that stands nearest above the numbers, if there is one."""
    for heading in reversed(headings):
        for match in _UNIT.finditer(heading):
            if not match["number"]:
                return match["unit"]
    return None


def _bytes_in(unit: str) -> float:
    """Return the bytes in one of a heading's unit. A unit that may mean bits, as Kb does, is refused."""
    if unit.lower().startswith("p"):
        return PACKET_BYTES
    if unit.islower() or unit.isupper() or "byte" in unit.lower():  # the letter case then tells nothing
        unit = re.sub(r"ilo|ega|iga", "", unit.lower())
        unit = re.sub(r"b$", "B", unit)
    return parse_bytes(f"1{unit}")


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
