"""The name of a column or an attribute, and the unit that is written in it."""

import re
from dataclasses import dataclass

MAX_HEADING_LENGTH = 200  # the rest of a heading is not read

RATE_UNIT = r"[kmgt]?(?:bps|bits?/s|b/s)|[kmgt]bits?"
_OTHER_UNIT = r"ns|us|ms|s|sec|[kmg]?bytes|[kmg]i?b"
# A heading may end with a unit: `capacity (Mbit/s)`, `delay_ms`, `demand in Gbps` or `bwMbps`.
_HEADING = re.compile(
    rf"""
    (?P<name>.*?)
    (?:
        \s*[(\[](?:in\s)?(?P<bracketed>.+)[)\]]
        | ,?[ _-](?:in[ _])?(?P<suffix>{RATE_UNIT}|{_OTHER_UNIT})
        | (?P<joined>[kmgt](?:bps|bit/s))
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass
class Heading:
    """One cell of a header."""

    name: str
    unit: str  # empty if it has none


def parse_heading(cell: str) -> Heading:
    """Split a heading into its name, in lower case with underscores, and its unit."""
    without_markup = " ".join(cell.lstrip("# ").strip("*`").split())
    match = _HEADING.fullmatch(without_markup[:MAX_HEADING_LENGTH])
    assert match
    name = re.sub(r"[ -]", "_", match["name"].lower())
    unit = match["bracketed"] or match["suffix"] or match["joined"] or ""
    if name == "bytes" and not unit:  # the unit alone says what the column holds
        return Heading(name, "bytes")
    if not name and match["joined"]:
        return Heading("rate", unit)
    return Heading(name, unit)
