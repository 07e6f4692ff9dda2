"""The flow files of HPCC's simulator, whose flows are transfers.

The first line is a count. Each further line has a source, a target, a priority, a port, a size in bytes and
a start in seconds:

    2
    1 2 3 100 200000 2.0
    2 1 3 100 500000 2.1
"""

from typing import Any

from fairwire.fairness.errors import InputError

from .attributes import is_number
from .draft import Draft
from .edge_lists import Line

WORDS_PER_TRANSFER = 6


def read_hpcc_transfers(lines: list[Line], draft: Draft) -> list[dict[str, Any]]:
    """Return a scenario's entries for the transfers, or none if the lines are in another format."""
    transfer_lines = [line for line in lines[1:] if _is_transfer(line)]
    if not transfer_lines:
        return []
    count_line = lines[0]
    if len(count_line.words) != 1 or not count_line.words[0].isdecimal():
        return []

    count = int(count_line.words[0])
    if len(transfer_lines) < count:
        raise InputError(
            f"line {count_line.number} promises {count} flows, "
            f"but there are {len(transfer_lines)}; cut short?"
        )
    draft.count("Lines after the last flow, not used", len(lines) - 1 - count)
    draft.notes.append(
        "The flows are read as HPCC's, with sizes in bytes; priorities and ports are not used."
    )
    transfers = []
    for number, line in enumerate(transfer_lines[:count], 1):
        transfers.append(_read_transfer(line, f"f{number}", draft))
    return transfers


def _is_transfer(line: Line) -> bool:
    return len(line.words) == WORDS_PER_TRANSFER and all(is_number(word) for word in line.words)


def _read_transfer(line: Line, name: str, draft: Draft) -> dict[str, Any]:
    """Return a scenario's entry for the transfer on one line."""
    source, target, _priority, _port, size_bytes, start_seconds = line.words
    for node in (source, target):
        if node not in draft.names:
            raise InputError(f"line {line.number}: unknown node {node!r}")
    return {
        "name": name,
        "from": draft.names[source],
        "to": draft.names[target],
        "size": f"{size_bytes}B",
        "start": f"{start_seconds}s",
    }
