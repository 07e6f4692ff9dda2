"""The flow files of HPCC's simulator, whose flows are transfers.

The first line is a count. Each further line has a source, a target, a priority, a port, a size in bytes and
a start in seconds:

    2
    1 2 3 100 200000 2.0
    2 1 3 100 500000 2.1
"""

from ..draft import Draft
from ..input_file import InputFile
from ..traffic import Flows
from .flow_lists import counted_flows, flow_entry, note_further_lines

WORDS_PER_FLOW = 6


def is_hpcc(file: InputFile) -> bool:
    return bool(counted_flows(file, WORDS_PER_FLOW))


def read_hpcc(file: InputFile, draft: Draft) -> Flows:
    """Return a scenario's entry for each transfer."""
    lines = counted_flows(file, WORDS_PER_FLOW)
    note_further_lines(file, len(lines), draft)
    draft.notes.append(
        "The flows are read as HPCC's, with sizes in bytes; priorities and ports are not used."
    )
    transfers = []
    for number, line in enumerate(lines, 1):
        source, target, _priority, _port, size_bytes, start_seconds = line.words
        entry = flow_entry(number, source, target, line, draft)
        transfers.append(entry | {"size": f"{size_bytes}B", "start": f"{start_seconds}s"})
    return transfers
