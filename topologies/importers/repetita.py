"""REPETITA's networks and demands, which lie in separate files such as A.graph and A.0000.demands.

Each section has a line with its name and its number of rows, a line of headings, and then the rows:

    NODES 2
    label x y
    Paris 2.35 48.86
    Rome 12.50 41.90
"""

import re
from collections.abc import Iterator

from fairwire.fairness.errors import InputError

from ..text import read_text
from ..units import parse_number
from .draft import Demand, Draft
from .edges import Edge
from .input_file import InputFile

KBIT = 1e3  # bits
MICROSECONDS_PER_SECOND = 1e6
MAX_SHOWN_LENGTH = 80  # characters of a faulty row that an error shows

# The line "NODES 11".
_NODES_LINE = re.compile(r"(?im)^[ \t]*NODES[ \t]+\d+[ \t]*$")
# "DEMANDS 110", with which a file of demands begins.
_DEMANDS_OPENING = re.compile(r"(?i)\s*DEMANDS[ \t]+\d")
# The first line of the section with a given name: "EDGES 28".
_SECTION_LINE_TEMPLATE = r"(?im)^[ \t]*{name}\s+(?P<count>\d{{1,9}})\s*$"


def is_graph(file: InputFile) -> bool:
    return bool(_NODES_LINE.search(file.text))


def is_demands(file: InputFile) -> bool:
    return bool(_DEMANDS_OPENING.match(file.text))


def read_graph(file: InputFile) -> Draft:
    """Read a network, and the demands that lie beside it unless the user has chosen the flows."""
    draft = file.new_draft()
    _add_nodes(file.text, draft)
    _add_edges(file.text, draft)
    draft.directed = True
    draft.notes.append("Speeds and demands are read as kbit/s and delays as µs; routes follow the weights.")
    if file.options.flows is None:
        _add_demands_beside(file, draft)
    return draft


def read_demands(text: str, draft: Draft) -> None:
    """Replace the draft's demands with those in the text."""
    draft.demands = []
    for _, source, target, kbps in _rows(text, "DEMANDS", width=4):
        draft.demands.append(Demand(source, target, parse_number(kbps) * KBIT))


def _is_zero(number: str) -> bool:
    """Tell whether a number is written as 0, 0.0, -0.00 or the like."""
    return not number.strip("-0.")


def _add_nodes(text: str, draft: Draft) -> None:
    """Declare the nodes. Edges and demands refer to a node by its position in the list."""
    for position, (label, x, y) in enumerate(_rows(text, "NODES", width=3)):
        if _is_zero(x) and _is_zero(y):  # this stands for no coordinates
            draft.add_node(position, label)
        else:
            draft.add_node(position, label, x, y)


def _add_edges(text: str, draft: Draft) -> None:
    """Add the edges, each of which is one direction of a link."""
    for _, source, target, weight, kbps, microseconds in _rows(text, "EDGES", width=6):
        edge = Edge(
            source=source,
            target=target,
            capacity=parse_number(kbps) * KBIT,
            delay=parse_number(microseconds) / MICROSECONDS_PER_SECOND,
            cost=parse_number(weight),
        )
        draft.edges.append(edge)


def _add_demands_beside(file: InputFile, draft: Draft) -> None:
    """Read the first file of demands that is named after the network's file, if there is one."""
    path = file.find_beside(file.path.stem, "*demands")
    if not path:
        return
    text = read_text(path, draft.notes, file.options.encoding)
    read_demands(text, draft)
    draft.notes.append(f"Demands are from {path.name}; --flows names another file.")


def _rows(text: str, section: str, width: int) -> Iterator[list[str]]:
    """Yield the words of each row of a section, whose rows must have `width` words."""
    first_line = re.search(_SECTION_LINE_TEMPLATE.format(name=section), text)
    if not first_line:
        raise InputError(f"there is no line `{section} count`")
    promised = first_line["count"]
    count = int(promised)

    following_lines = text[first_line.end() :].split("\n")
    filled_lines = [line for line in following_lines if line.strip()]
    rows = filled_lines[1 : 1 + count]  # the headings come first
    if len(rows) < count:
        raise InputError(f"{section} promises {promised} rows and has {len(rows)}; is the file cut short?")
    for row in rows:
        words = row.split()
        if len(words) != width:
            shown = " ".join(words)[:MAX_SHOWN_LENGTH]
            raise InputError(f"the row {shown!r} of {section} needs {width} values")
        yield words
