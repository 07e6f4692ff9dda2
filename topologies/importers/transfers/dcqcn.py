"""The flow files of DCQCN's simulator, ns3-rdma, whose flows are transfers.

The first line is a count. Each further line has a source, a target, a priority, a number of packets, and a
start and a stop in seconds:

    2
    1 2 3 200000 2.0 9.5
    2 1 3 500000 2.1 9.5

HPCC's files have six columns too, but their last three are a port, a size in bytes and a start.
"""

from fairwire.fairness.errors import InputError

from ..draft import Draft
from ..edge_lists import Line
from ..input_file import InputFile
from ..traffic import Flows
from .flow_lists import counted_flows, flow_entry, note_further_lines

WORDS_PER_FLOW = 6
PACKET_BYTES = 1000  # PACKET_PAYLOAD_SIZE in the simulator's own configuration
HIGHEST_PORT = 65_535


def is_dcqcn(file: InputFile) -> bool:
    """Tell whether every flow's last two numbers could be a start and a later stop."""
    lines = counted_flows(file, WORDS_PER_FLOW)
    return bool(lines) and all(float(line.words[-2]) < float(line.words[-1]) for line in lines)


def read_dcqcn(file: InputFile, draft: Draft) -> Flows:
    """Return a scenario's entry for each transfer, and refuse a file that could be HPCC's as well."""
    lines = counted_flows(file, WORDS_PER_FLOW)
    if all(_could_be_hpccs(line) for line in lines):
        raise InputError(
            "are the last three columns DCQCN's packets, start and stop, or HPCC's port, bytes and start? "
            "For DCQCN, write a start with a decimal point, as in 2.0. For HPCC, use a table with the "
            "columns from, to, size and start"
        )
    note_further_lines(file, len(lines), draft)
    draft.notes.append(
        f"The flows are read as DCQCN's, in packets of {PACKET_BYTES:,} bytes; priorities are not used."
    )
    transfers = []
    for number, line in enumerate(lines, 1):
        source, target, _priority, packets, start_seconds, stop_seconds = line.words
        entry = flow_entry(number, source, target, line, draft)
        entry["size"] = f"{float(packets) * PACKET_BYTES:.0f}B"
        entry["start"] = f"{start_seconds}s"
        entry["stop"] = f"{stop_seconds}s"
        transfers.append(entry)
    return transfers


def _could_be_hpccs(line: Line) -> bool:
    """Tell whether the fourth and the fifth number could be a port and a size in bytes."""
    port, size = line.words[3:5]
    return float(port) <= HIGHEST_PORT and size.isdecimal() and int(size) > 0
