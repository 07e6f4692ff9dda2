"""CSV tables of links and of flows."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError, suggest

from ..model import Flow, Link
from ..table import Columns, read_table
from ..text import MAX_FLOWS, MAX_LINKS, check_count
from .draft import Draft
from .edges import Edge

# The other headings by which each column is known.
ENDS = {
    "from": ("source", "src", "node1", "from_node", "src_node", "source_node"),
    "to": ("target", "destination", "dest", "dst", "node2", "to_node", "dst_node", "target_node"),
}
LINKS = Columns(
    {
        **ENDS,
        "capacity": ("bandwidth", "bw", "speed", "rate"),
        "reverse_capacity": (),
        "delay": ("latency",),
        "loss": (),
        "queue": (),
        "cost": ("metric",),
    },
    required=("from", "to"),
    text=("from", "to"),
)
FLOWS = Columns(
    {
        "name": ("flow", "id"),
        **ENDS,
        "weight": (),
        "demand": (),
        "start": (),
        "stop": ("end",),
        "size": (),
        "rule": (),
        "transport": (),
    },
    required=("from", "to"),
    text=("name", "from", "to", "rule", "transport"),
    exact=("size", "rule", "transport"),
    fallbacks={
        **dict.fromkeys(("bytes", "flow_size", "volume"), "size"),
        **dict.fromkeys(("rate", "bandwidth", "bw", "bitrate"), "demand"),
        **dict.fromkeys(("start_time", "arrival", "arrival_time"), "start"),
        **dict.fromkeys(("stop_time", "end_time"), "stop"),
    },
)


def read_links(text: str, path: Path, draft: Draft) -> None:
    """Add an edge for each row of a table. Raise `NoHeader` if the text is no table of links."""
    rows = read_table(text, path, LINKS, draft.notes)
    check_count(len(rows), MAX_LINKS, "links")
    for line, row in rows:
        edge = _read_edge(row, f"{path}: line {line}")
        draft.edges.append(edge)
        draft.add_node(edge.source)
        draft.add_node(edge.target)
    for spellings in _group_ignoring_case(draft.labels).values():
        if len(spellings) > 1:
            names = " and ".join(spellings)
            draft.notes.append(f"The nodes {names} differ only in letter case, and stay apart.")
    draft.notice_both_ways()


def read_flows(text: str, path: Path, draft: Draft) -> list[dict[str, Any]]:
    """Return a scenario's entry for each row of a table. Raise `NoHeader` if it is no table of flows."""
    rows = read_table(text, path, FLOWS, draft.notes)
    check_count(len(rows), MAX_FLOWS, "flows")
    nodes = set(draft.names.values())
    spellings = _group_ignoring_case(sorted(nodes))
    flows = []
    for number, (line, row) in enumerate(rows, 1):
        origin = f"{path}: line {line}"
        for end in ("from", "to"):
            row[end] = _find_node(row[end], nodes, spellings, origin)
        row.setdefault("name", f"f{number}")
        Flow.from_dict(row, origin)  # only to check the row while its line is known
        flows.append(row)
    return flows


def _read_edge(row: dict[str, str], origin: str) -> Edge:
    """Check a row as a scenario's link is checked, except that it may lack a capacity."""
    link = Link.from_dict({"capacity": "1bit", **row}, origin)
    return Edge(
        source=link.source,
        target=link.target,
        capacity=link.capacity if "capacity" in row else None,
        reverse_capacity=link.reverse_capacity,
        delay=link.delay,
        loss=link.loss,
        queue=row.get("queue"),
        cost=link.cost,
    )


def _find_node(name: str, nodes: set[str], spellings: dict[str, list[str]], origin: str) -> str:
    """Return the node that has this name, or else the only one that has it in another letter case."""
    if name in nodes:
        return name
    candidates = spellings.get(name.casefold(), [])
    if len(candidates) != 1:
        raise InputError(f"{origin}: unknown node {name!r}; {suggest(name, nodes)}")
    return candidates[0]


def _group_ignoring_case(names: Iterable[str]) -> dict[str, list[str]]:
    """Group the names that differ only in letter case, under their case-folded form."""
    groups = defaultdict(list)
    for name in names:
        groups[name.casefold()].append(name)
    return groups
