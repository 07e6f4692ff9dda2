"""Read a link's capacity over time. A file has one of two forms, which its first line of numbers decides.

Mahimahi's form has one whole number in a line: the millisecond at which 1,500 bytes may leave. A number may
repeat, and the last is the period after which the trace starts again.

The other form has a time in seconds and a rate in Mbit/s. Each rate holds until the next line's time, and the
last for as long as the one before it. The first line's time counts as 0.
"""

import functools
import io
import math
import re
import zlib
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fairwire.fairness.errors import InputError
from fairwire.fairness.paths import Array

from .capacity_trace import CapacityTrace
from .text import read_text

OPPORTUNITY_BITS = 8 * 1500  # what one of Mahimahi's lines lets through
MEGABIT = 1e6
LONE_LINE_SECONDS = 1.0  # the period of a trace that has only one rate
LARGEST_NUMBER = 1e12  # in any column; it allows a Unix time in seconds
QUOTED_LENGTH = 60  # how much of a bad line an error shows
QUICK_COMPRESSION = 1
BOTH_FORMS = "a line has either a whole number of milliseconds, or seconds and Mbit/s"

# A heading that names one of these would be misread as seconds and Mbit/s.
_OTHER_UNITS = re.compile(r"(?i:(?<![a-z])(?:[kg]?(?:bits?|bps|b/s)|[kmg]?bytes?)(?![a-z]))|MB(?:/|ps|\b)")
_RATE_FIRST = re.compile(r"(?i)[^,;\t]*(?:mb|rate|capacity|throughput).*[,;\t ]\W*(?:time|sec)")
# A line that begins with two numbers, or whose second cell is one, is bad data and no title.
_LIKE_DATA = re.compile(r"[\d.,]+[\s;,]+[-\d]|(?:\S+ +|.*[,;\t])[\d.]+$")
_COMMENT = re.compile(r"#(?!DIV/0|N/A|NAME|NUM|REF|VALUE).*")  # but not a spreadsheet's error
_ONLY_WHOLE_NUMBERS = re.compile(rb"[\d\n]*")
_MILLISECONDS = re.compile(r"(?i)(?<![a-z])(?:ms|msec|milliseconds?)(?![a-z])")


def read_trace(value: object) -> CapacityTrace:
    """Return the trace in the file that a scenario names."""
    if isinstance(value, CapacityTrace):
        return value
    if not isinstance(value, str | Path):
        raise InputError('it must name a file, like "cell.down"')
    path = Path(value)
    return _parse(str(path), read_text(path).encode())


@functools.lru_cache(maxsize=2)  # a sweep loads its scenario several times, and a long trace takes seconds
def _parse(path: str, text: bytes) -> CapacityTrace:
    """Return the trace that a file's text holds. An error starts with its `path`."""
    try:
        table = _read_table(text)
        has_rates = table.shape[1] == 2
        times, bits = _from_rates(*table.T) if has_rates else _from_opportunities(table[:, 0])
        if not bits[-1]:
            raise InputError("its rate is always 0")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return CapacityTrace(path, times, bits, zlib.compress(text, QUICK_COMPRESSION))


def _read_table(text: bytes) -> Array:
    """Return a row for each line of numbers. Refuse lines that differ in kind, or are out of order."""
    if _ONLY_WHOLE_NUMBERS.fullmatch(text):  # a clean file of Mahimahi's may have millions of lines
        milliseconds = np.loadtxt(io.BytesIO(text), ndmin=2)
        if (np.diff(milliseconds, axis=0) >= 0).all() and milliseconds[-1] <= LARGEST_NUMBER:
            return milliseconds

    values = array("d")
    column_count = 0
    last_time = -math.inf
    for line_number, numbers in _lines_of_numbers(text):
        column_count = column_count or len(numbers)
        time = numbers[0]
        cause = ""
        if len(numbers) != column_count or column_count > 2:
            cause = f"it has {len(numbers)} number(s); in a trace, {BOTH_FORMS}, and all lines are alike"
        elif not 0 <= time <= LARGEST_NUMBER or not 0 <= numbers[-1] <= LARGEST_NUMBER:
            cause = "a number is negative, too large or not a number at all"
        elif column_count == 1 and not time.is_integer():
            cause = f"{time:g} is not a whole number; in a trace, {BOTH_FORMS}"
        elif time < last_time or (time == last_time and column_count == 2):
            cause = f"the times are not sorted: {time:.15g} comes after {last_time:.15g}"
        if cause:
            raise InputError(f"line {line_number}: {cause}")
        values.extend(numbers)
        last_time = time
    if not values:
        raise InputError(f"the trace is empty; {BOTH_FORMS}")
    return np.frombuffer(values).reshape(-1, column_count)


def _lines_of_numbers(text: bytes) -> Iterator[tuple[int, list[float]]]:
    """Yield each line's number and its values. Comments, empty rows and headings at the top are left out."""
    headings: list[str] = []
    has_begun = False
    for line_number, line in enumerate(io.BytesIO(text), 1):
        try:
            numbers = [float(line)]  # most lines of most traces
        except ValueError:
            words = _cells(line.decode())
            try:
                numbers = [float(word) for word in words]
            except ValueError:
                quoted = line.decode().strip()[:QUOTED_LENGTH]
                if has_begun or _LIKE_DATA.match(quoted):
                    raise InputError(
                        f"line {line_number}: {quoted!r} is not plain numbers; {BOTH_FORMS}"
                    ) from None
                headings.append(quoted)
                continue
        if numbers and not has_begun:
            _check_units(headings, has_rates=len(numbers) > 1)
            has_begun = True
        if numbers:
            yield line_number, numbers


def _cells(line: str) -> list[str]:
    """Split a line at its spaces or semicolons, or else at its commas. Any comma that is left is a point."""
    content = _COMMENT.sub("", line.replace('"', ""))
    cells = re.split(r",?[\s;]+", content.strip())
    if len(cells) == 1:
        cells = cells[0].split(",")
    return [cell.strip(",").replace(",", ".") for cell in cells if cell.strip(",")]


def _check_units(headings: list[str], has_rates: bool) -> None:
    """Refuse a file whose headings name units other than those in which it would be read."""
    for heading in headings:
        if has_rates and (_OTHER_UNITS.search(heading) or _MILLISECONDS.search(heading)):
            raise InputError(f"the heading {heading!r} names other units; write seconds and Mbit/s")
        if has_rates and _RATE_FIRST.match(heading):
            raise InputError(f"the heading {heading!r} has the rate first; write seconds, and then Mbit/s")


def _from_rates(seconds: Array, mbps: Array) -> tuple[Array, Array]:
    """Return the times and the bits of a trace whose rates each hold from their own time on."""
    starts = seconds - seconds[0]
    last_length = starts[-1] - starts[-2] if len(starts) > 1 else LONE_LINE_SECONDS
    times = np.append(starts, starts[-1] + last_length)
    bits = np.cumsum(mbps * MEGABIT * np.diff(times))
    return times, np.append(0.0, bits)


def _from_opportunities(milliseconds: Array) -> tuple[Array, Array]:
    """Return the times and the bits of Mahimahi's trace. A line's bytes leave in the millisecond before."""
    period_ms = milliseconds[-1]
    if not period_ms:
        raise InputError("its last line is its period, which must be above 0")
    # As the trace repeats, its time 0 is also its end.
    at_zero = milliseconds.searchsorted(0, "right")
    milliseconds = np.append(milliseconds[at_zero:], np.full(at_zero, period_ms))

    ends = np.unique(milliseconds)
    times_ms = np.union1d(np.append(0.0, ends), ends - 1)
    opportunities = milliseconds.searchsorted(times_ms, "right")
    return times_ms / 1e3, OPPORTUNITY_BITS * opportunities.astype(float)
