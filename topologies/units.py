"""Quantities as people write them. Rates are bit/s inside, and times are seconds."""

import math
import re
import unicodedata
from dataclasses import dataclass

from fairwire.fairness.errors import InputError
from fairwire.fairness.problem import check_alpha

FRAME_BYTES = 1514  # a full Ethernet frame: a header of 14 bytes, and 1,500 after it
MAX_QUANTITY_LENGTH = 100  # a quantity has fewer characters than this
MAX_AMOUNT = 1e18
LEAST_RATE = 1e-6  # bit/s. A smaller rate is refused as if it were 0
ROUNDS_TO_THOUSAND = 999.95  # from here on, four significant digits leave no decimals

PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "m": 1e6,
    "g": 1e9,
    "t": 1e12,
}
BINARY_PREFIXES = {  # as in KiB and MiB
    "": 1.0,
    "k": 1024.0,
    "m": 1024.0**2,
    "g": 1024.0**3,
    "t": 1024.0**4,
}
SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,  # with the micro sign
    "μs": 1e-6,  # with the Greek letter
    "ms": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
NAMES_OF_INFINITY = ("inf", "+inf", "infinity", "∞", "max-min", "maxmin", "max_min", "max min")

_QUANTITY = re.compile(
    r"(?P<number>[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*(?P<unit>\D*)",
    re.IGNORECASE | re.ASCII,
)
# Thousands that cannot be taken for decimals: 1 000, 1'000, 1,000.5 and 1,000,000.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?:[ '’]\d{3})+|(?:,\d{3})+(?=\.\d)|(?:,\d{3}){2,})(?!\d)", re.ASCII)
# Thousands that can: 1,000.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2},\d{3}")
_RATE_UNIT = re.compile(r"(?P<prefix>[kmgt]?)(?:(?:bits?|b)(?:/s|/sec|ps)?)?")
_AMBIGUOUS_RATE_UNIT = re.compile(r"[kKMGT]?B(/[sS]|ps)?")
_BYTES_UNIT = re.compile(r"(?P<prefix>[kKmMgGtT]?)(?P<binary>i?)(?:B|[bB]ytes?)")
_BITS_UNIT = re.compile(r"(?i)[kmgt]?i?b(its?)?")
_PACKETS_UNIT = re.compile(r"(?i)p|pkts?|packets?|frames?")


def ungrouped(text: str) -> str:
    """Return the text with plain digits and spaces, and without marks between thousands."""
    words = unicodedata.normalize("NFKC", text).split()
    text = " ".join(words)
    grouped = _GROUPED.match(text)
    if not grouped:
        return text
    digits = re.sub(r"\D", "", grouped.group())
    return digits + text[grouped.end() :]


def split(value: object, example: str) -> tuple[float, str]:
    """Split a quantity into its number, which is finite and not negative, and its unit as written.

    An error shows `example` as the way to write one.
    """
    text = ungrouped(str(value))
    match = None
    if len(text) < MAX_QUANTITY_LENGTH:
        match = _QUANTITY.fullmatch(text)
    if not match:
        raise InputError(f"{text[:MAX_QUANTITY_LENGTH]!r} is not a finite number; write it like {example}")
    number = match["number"]
    if _AMBIGUOUS_NUMBER.fullmatch(number):
        raise InputError(
            f"{text!r} is ambiguous: the comma may mark decimals or thousands; use a decimal point"
        )
    amount = float(number.replace(",", "."))
    if amount < 0:
        raise InputError(f"{text!r} is negative")
    if amount > MAX_AMOUNT:
        raise InputError(f"{text!r} is too large")
    return amount, match["unit"]


def parse_number(value: object) -> float:
    """Read a number that has no unit."""
    amount, unit = split(value, "2.5")
    if unit:
        raise InputError(f"{value!r} must be a plain number, like 2.5")
    return amount


def parse_rate(value: object) -> float:
    """Read a rate, such as "10Mbit", as bit/s."""
    amount, unit = split(value, '"10Mbit"')
    if not unit:
        raise InputError(f'{value} has no unit; write it like "{amount:g}Mbit" (or kbit, Gbit)')
    if _AMBIGUOUS_RATE_UNIT.fullmatch(unit):
        raise InputError(f'{value!r} may mean bytes or bits; write it in bits, like "10Mbit"')
    match = _RATE_UNIT.fullmatch(unit.lower().replace(" ", ""))
    if not match:
        raise InputError(f"unknown unit {unit!r} in {value!r}; use bit, kbit, Mbit, Gbit or Tbit")
    rate = amount * PREFIXES[match["prefix"]]
    if rate < LEAST_RATE:
        raise InputError(f"{value!r} must be more than 0")
    return _round_off(rate)


def parse_time(value: object) -> float:
    """Read a time, such as "20ms", as seconds. Only 0 needs no unit."""
    amount, unit = split(value, '"5s" or "20ms"')
    if not unit:
        if amount == 0:
            return amount
        raise InputError(f'{value} has no unit; write it like "{amount:g}s" or "{amount:g}ms"')
    unit_seconds = SECONDS.get(unit.lower())
    if unit_seconds is None:
        raise InputError(f"unknown unit {unit!r} in {value!r}; use us, ms, s, min or h")
    return _round_off(amount * unit_seconds)


def parse_bytes(value: object) -> float:
    """Read a size, such as "5MB" or "64KiB", as bytes."""
    amount, unit = split(value, '"5MB"')
    match = _BYTES_UNIT.fullmatch(unit.replace(" ", ""))
    if not match:
        hint = "use B, kB, MB or GB"
        if _BITS_UNIT.fullmatch(unit):
            hint = "a lower-case b means bits"
        raise InputError(f'{value!r} must be in bytes, like "5MB"; {hint}')
    prefixes = BINARY_PREFIXES if match["binary"] else PREFIXES
    prefix = match["prefix"].lower()
    return _round_off(amount * prefixes[prefix])


@dataclass(frozen=True)
class Buffer:
    """The size of a queue or a burst, in the kind of unit that the user chose."""

    amount: float
    unit: str  # "seconds", "packets" or "bytes"

    @classmethod
    def parse(cls, value: object) -> "Buffer":
        """Read a time, a number of packets or a number of bytes."""
        example = '"20ms", "100 packets" or "64kB"'
        amount, unit = split(value, example)
        if amount == 0:
            raise InputError(f"{value!r} must be more than 0")
        if unit.lower() in SECONDS:
            return cls(parse_time(value), "seconds")
        if _PACKETS_UNIT.fullmatch(unit):
            if not amount.is_integer():
                raise InputError(f"{value!r} must be a whole number of packets")
            return cls(amount, "packets")
        if "b" not in unit.lower():
            raise InputError(f"{value!r} has no known unit; write it like {example}")
        return cls(parse_bytes(value), "bytes")

    def seconds(self, bits_per_second: float) -> float:
        """Return the time that a link of this capacity takes to send it. Packets count as full frames."""
        if self.unit == "seconds":
            return self.amount
        bits = 8 * self.amount
        if self.unit == "packets":
            bits *= FRAME_BYTES
        return bits / bits_per_second

    def __str__(self) -> str:
        if self.unit == "seconds":
            return format_time(self.amount)
        return f"{self.amount:.12g} {self.unit}"


def parse_fraction(value: object) -> float:
    """Read a percentage, such as "1%", as a fraction from 0 to 1. Only 0 needs no sign."""
    amount, unit = split(value, '"1%"')
    is_percentage = unit == "%" and amount <= 100
    is_bare_zero = not unit and amount == 0
    if not is_percentage and not is_bare_zero:
        raise InputError(f'{value!r} must be a percentage from 0 to 100, like "1%"')
    return _round_off(amount / 100)


def parse_alpha(value: object) -> float:
    """Read α, which is a number from 0 up or one of the names of max-min fairness."""
    text = str(value).strip().lower()
    if text in NAMES_OF_INFINITY:
        return math.inf
    try:
        alpha = float(text)
    except ValueError:
        raise InputError(f"α must be a number from 0 up, or inf; not {value!r}") from None
    return check_alpha(alpha)


def format_rate(rate: float, digits: int = 12) -> str:
    """Write a rate in bit/s in the largest unit that it fills, with at most so many significant digits."""
    for prefix in ("T", "G", "M", "k"):
        unit = PREFIXES[prefix.lower()]
        if rate >= unit:
            return f"{rate / unit:.{digits}g}{prefix}bit"
    return f"{rate:.{digits}g}bit"


def format_time(seconds: float) -> str:
    """Write a time in seconds, or in milliseconds if it is between 0 and 1."""
    if 0 < seconds < 1:
        return f"{seconds * 1e3:.12g}ms"
    return f"{seconds:.12g}s"


def format_alpha(alpha: float) -> str:
    """Write α for people to read, with ∞ for max-min fairness."""
    if math.isinf(alpha):
        return "∞"
    return f"{alpha:g}"


def format_number(value: float) -> str:
    """Write a number to four significant digits, or in full if it is a thousand or more."""
    if abs(value) >= ROUNDS_TO_THOUSAND:
        return f"{value:,.0f}"
    if value == 0:
        return "0"
    return f"{value:#.4g}"


def to_digits(number: float, digits: int) -> float:
    """Round a number to so many significant digits."""
    return float(f"{number:.{digits}g}")


def _round_off(number: float) -> float:
    """Keep twelve significant digits, so that "0.3s" and "300ms" are the same moment."""
    return to_digits(number, 12)
