"""Quantities as people write them. Rates are bit/s inside, and times are seconds."""

import math
import re
import unicodedata
from dataclasses import dataclass

from fairwire.fairness.errors import InputError
from fairwire.fairness.problem import check_alpha

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE | re.ASCII)
# Thousands that cannot be taken for decimals: 1 000, 1'000, 1,000.5 and 1,000,000.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?:[ '’]\d{3})+|(?:,\d{3})+(?=\.\d)|(?:,\d{3}){2,})(?!\d)", re.ASCII)
FRAME_BYTES = 1514
_BYTES_UNIT = re.compile(r"(?P<prefix>[kKmMgGtT]?)(?P<binary>i?)(?:B|[bB]ytes?)")
_RATE_UNIT = re.compile(r"([kmgt]?)(?:(?:bits?|b)(?:/s|/sec|ps)?)?")


def ungrouped(text: str) -> str:
    """With plain digits and spaces, and without marks between thousands."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    return re.sub(r"\D", "", match[0]) + text[match.end() :] if (match := _GROUPED.match(text)) else text


def split(value: object, example: str) -> tuple[float, str]:
    """The number, which is finite and not negative, and the unit as written."""
    text = ungrouped(str(value))
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if not match:
        raise InputError(f"{text[:100]!r} is not a finite number; write it like {example}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(
            f"{text!r} is ambiguous: the comma may mark decimals or thousands; use a decimal point"
        )
    amount = float(match[1].replace(",", "."))
    if amount < 0:
        raise InputError(f"{text!r} is negative")
    if amount > 1e18:
        raise InputError(f"{text!r} is too large")
    return amount, match[2]


def parse_number(value: object) -> float:
    amount, unit = split(value, "2.5")
    if unit:
        raise InputError(f"{value!r} must be a plain number, like 2.5")
    return amount


def parse_rate(value: object) -> float:
    amount, unit = split(value, '"10Mbit"')
    if not unit:
        raise InputError(f'{value} has no unit; write it like "{amount:g}Mbit" (or kbit, Gbit)')
    if re.fullmatch(r"[kKMGT]?B(/[sS]|ps)?", unit):
        raise InputError(f'{value!r} may mean bytes or bits; write it in bits, like "10Mbit"')
    match = _RATE_UNIT.fullmatch(unit.lower().replace(" ", ""))
    if not match:
        raise InputError(f"unknown unit {unit!r} in {value!r}; use bit, kbit, Mbit, Gbit or Tbit")
    if amount * PREFIXES[match[1]] < 1e-6:
        raise InputError(f"{value!r} must be more than 0")
    return _tidy(amount * PREFIXES[match[1]])


def parse_time(value: object) -> float:
    amount, unit = split(value, '"5s" or "20ms"')
    if not unit and amount:
        raise InputError(f'{value} has no unit; write it like "{amount:g}s" or "{amount:g}ms"')
    if unit and unit.lower() not in SECONDS:
        raise InputError(f"unknown unit {unit!r} in {value!r}; use us, ms, s, min or h")
    return _tidy(amount * SECONDS.get(unit.lower(), 0))


def parse_bytes(value: object) -> float:
    amount, unit = split(value, '"5MB"')
    if not (match := _BYTES_UNIT.fullmatch(unit.replace(" ", ""))):
        hint = (
            "a lower-case b means bits"
            if re.fullmatch(r"(?i)[kmgt]?i?b(its?)?", unit)
            else "use B, kB, MB or GB"
        )
        raise InputError(f'{value!r} must be in bytes, like "5MB"; {hint}')
    prefix = match["prefix"].lower()
    return _tidy(amount * (1024.0 ** list(PREFIXES).index(prefix) if match["binary"] else PREFIXES[prefix]))


@dataclass(frozen=True)
class Buffer:
    """The size of a queue or a burst, in the kind of unit that the user chose."""

    amount: float
    unit: str  # "seconds", "packets" or "bytes"

    @classmethod
    def parse(cls, value: object) -> "Buffer":
        amount, unit = split(value, example := '"20ms", "100 packets" or "64kB"')
        if not amount:
            raise InputError(f"{value!r} must be more than 0")
        if unit.lower() in SECONDS:
            return cls(parse_time(value), "seconds")
        if re.fullmatch(r"(?i)p|pkts?|packets?|frames?", unit):
            if amount % 1:
                raise InputError(f"{value!r} must be a whole number of packets")
            return cls(amount, "packets")
        if not re.search(r"(?i)b", unit):
            raise InputError(f"{value!r} has no known unit; write it like {example}")
        return cls(parse_bytes(value), "bytes")

    def seconds(self, bits_per_second: float) -> float:
        """That a link takes to send it; packets count as full frames."""
        bits = 8 * self.amount * (FRAME_BYTES if self.unit == "packets" else 1)
        return self.amount if self.unit == "seconds" else bits / bits_per_second

    def __str__(self) -> str:
        return format_time(self.amount) if self.unit == "seconds" else f"{self.amount:.12g} {self.unit}"


def parse_fraction(value: object) -> float:
    amount, unit = split(value, '"1%"')
    if (unit != "%" and (unit or amount)) or amount > 100:
        raise InputError(f'{value!r} must be a percentage from 0 to 100, like "1%"')
    return _tidy(amount / 100)


def parse_alpha(value: object) -> float:
    text = str(value).strip().lower()
    if text in ("inf", "+inf", "infinity", "∞", "max-min", "maxmin", "max_min", "max min"):
        return math.inf
    try:
        return check_alpha(float(text))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"α must be a number from 0 up, or inf; not {value!r}") from None


def format_rate(rate: float, digits: int = 12) -> str:
    prefix = next((p for p in "tgmk" if rate >= PREFIXES[p]), "")
    return f"{rate / PREFIXES[prefix]:.{digits}g}{prefix if prefix == 'k' else prefix.upper()}bit"


def format_time(seconds: float) -> str:
    return f"{seconds * 1e3:.12g}ms" if 0 < seconds < 1 else f"{seconds:.12g}s"


def format_alpha(alpha: float) -> str:
    return "∞" if math.isinf(alpha) else f"{alpha:g}"


def _tidy(number: float) -> float:
    """So that "0.3s" and "300ms" are the same moment."""
    return float(f"{number:.12g}")
