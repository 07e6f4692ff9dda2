"""CSV tables of links and of flows."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError, suggest

from ..model import Flow, Link
from ..table import Columns, read_table
from ..text import MAX_FLOWS, MAX_LINKS, check_count
from .draft import Draft, Edge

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
)


def read_links(text: str, path: Path, draft: Draft) -> None:
    rows = read_table(text, path, LINKS, draft.notes)
    check_count(len(rows), MAX_LINKS, "links")
    for line, row in rows:
        link = Link.from_dict({"capacity": "1bit", **row}, f"{path}: line {line}")
        capacity = link.capacity if "capacity" in row else None
        draft.edges.append(
            Edge(
                source=link.source,
                target=link.target,
                capacity=capacity,
                reverse_capacity=link.reverse_capacity,
                delay=link.delay,
                loss=link.loss,
                queue=row.get("queue"),
                cost=link.cost,
            )
        )
        draft.add_node(link.source)
        draft.add_node(link.target)
    for same in _by_case(list(draft.labels)).values():
        if len(same) > 1:
            draft.notes.append(f"The nodes {' and '.join(same)} differ only in letter case, and stay apart.")
    draft.notice_both_ways()


def read_flows(text: str, path: Path, draft: Draft) -> list[dict[str, Any]]:
    rows = read_table(text, path, FLOWS, draft.notes)
    check_count(len(rows), MAX_FLOWS, "flows")
    nodes = set(draft.names.values())
    spellings = _by_case(sorted(nodes))
    for number, (line, row) in enumerate(rows, 1):
        for end in ("from", "to"):
            if row[end] not in nodes:
                if len(same := spellings.get(row[end].casefold(), [])) != 1:
                    raise InputError(
                        f"{path}: line {line}: unknown node {row[end]!r}; {suggest(row[end], nodes)}"
                    )
                row[end] = same[0]
        row.setdefault("name", f"f{number}")
        Flow.from_dict(row, f"{path}: line {line}")
    return [row for _, row in rows]


def _by_case(names: list[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[name.casefold()].append(name)
    return groups
