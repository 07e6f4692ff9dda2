"""Links as lines of words: bare edge lists, TEAVAR's with a header, and HPCC's with counts."""

import ast
import re

from fairwire.fairness.errors import InputError

from ..units import SECONDS
from .attributes import Attributes, add_graph, is_number
from .draft import Draft
from .tables import ENDS

Line = tuple[int, list[str]]
_HEADINGS = {name: end for key, end in (("from", "source"), ("to", "target")) for name in (key, *ENDS[key])}
_TIME = re.compile(rf"[\d.e+-]+({'|'.join(SECONDS)})")


def lines_of(text: str) -> list[Line]:
    """The number and the words of each line that is not empty or a comment."""
    found = (
        (number, re.sub(r"(^|\s)(#|%|//).*", "", line).split())
        for number, line in enumerate(text.split("\n"), 1)
    )
    return [(number, words) for number, words in found if words]


def is_hpcc(lines: list[Line]) -> bool:
    """Counts of nodes, switches and links; the switches; and then links with a unit on their speed."""
    counted = len(lines) > 2 and len(lines[0][1]) == 3 and all(map(str.isdecimal, lines[0][1] + lines[1][1]))
    return counted and any(len(words) == 5 and not is_number(words[2]) for _, words in lines[2:])


def read_hpcc(lines: list[Line], draft: Draft) -> None:
    nodes, switch_count, link_count = map(int, lines[0][1])
    words = [word for _, row in lines[1:] for word in row]
    switches, rest = set(words[:switch_count]), words[switch_count:]
    if len(rest) < 5 * link_count:
        raise InputError(
            f"line {lines[0][0]} promises {link_count} links, but there are {len(rest) // 5}; cut short?"
        )
    draft.count("Words after the last link, not used", len(rest) - 5 * link_count)
    keys = ("source", "target", "capacity", "delay", "error_rate")
    edges = [dict(zip(keys, rest[k : k + 5], strict=True)) for k in range(0, 5 * link_count, 5)]
    named = sorted(
        {edge[end] for edge in edges for end in keys[:2]} | switches, key=lambda name: (len(name), name)
    )
    draft.count("Isolated nodes dropped", max(nodes - len(named), 0))
    add_graph(
        draft, ({"id": name, "type": "switch" if name in switches else "host"} for name in named), edges
    )


def is_edge_list(lines: list[Line]) -> bool:
    """Two ends, and then only quantities. Tables with commas need a header, which names their columns."""

    def fits(words: list[str]) -> bool:
        plain = len(words) >= 2 and not re.search(r"[,;|=]", " ".join(words[:2]))
        return plain and (len(words) == 2 or words[2][0] in "0123456789.-{")

    return bool(lines) and (
        bool(_header(lines[0][1])) or 2 * sum(fits(words) for _, words in lines) > len(lines)
    )


def read_edge_list(lines: list[Line], draft: Draft) -> None:
    if keys := _header(lines[0][1]):
        lines = lines[1:]
    elif len(lines) > 1 and _is_count(lines):
        draft.notes.append(f"Line {lines[0][0]} is read as counts, and not as a link.")
        lines = lines[1:]
    if not lines:
        raise InputError("there are no rows under the header")
    if not keys:
        keys = _guess_columns(lines[0][1], draft)
    edges = [_edge(number, words, keys) for number, words in lines]
    named = dict.fromkeys(edge[end] for edge in edges for end in ("source", "target"))
    add_graph(draft, ({"id": name} for name in named), edges)
    draft.notice_both_ways()


def _header(words: list[str]) -> list[str]:
    keys = [_HEADINGS.get(word.lower(), word) for word in words]
    return keys if {"source", "target"} <= set(keys) else []


def _is_count(lines: list[Line]) -> bool:
    """Such as `12 15`, above 15 links between 12 nodes."""
    first, nodes = lines[0][1], {word for _, words in lines[1:] for word in words[:2]}
    counts = {str(len(nodes)), str(len(lines) - 1)}
    narrower = len(first) < len(lines[1][1]) and counts & set(first)
    return bool(narrower or (first == [str(len(nodes)), str(len(lines) - 1)] and not set(first) <= nodes))


def _guess_columns(words: list[str], draft: Draft) -> list[str]:
    if len(words) == 2 or words[2].startswith("{"):
        return ["source", "target"]
    keys = ["source", "target"]
    for k, word in enumerate(words[2:], 3):
        key = "delay" if _TIME.fullmatch(word) else "loss" if word.endswith("%") else "capacity"
        keys.append(f"column {k}" if key in keys else key)
    draft.notes.append(f"There is no header, so the columns are read as: {', '.join(keys)}.")
    return keys


def _edge(number: int, words: list[str], keys: list[str]) -> Attributes:
    if len(keys) == 2 and len(words) > 2 and words[2].startswith("{"):  # as NetworkX writes attributes
        try:
            return {**ast.literal_eval(" ".join(words[2:])), "source": words[0], "target": words[1]}
        except (SyntaxError, ValueError, TypeError):
            raise InputError(f"line {number}: the attributes in {{ }} cannot be read") from None
    if len(words) != len(keys):
        raise InputError(f"line {number} has {len(words)} values, where {len(keys)} are expected")
    return dict(zip(keys, words, strict=True))


def read_hpcc_flows(lines: list[Line], draft: Draft) -> list[Attributes]:
    """A count, then lines of source, target, priority, port, bytes and start. Nothing if it is not that."""
    rows = [(number, words) for number, words in lines[1:] if len(words) == 6 and all(map(is_number, words))]
    if not (rows and len(lines[0][1]) == 1 and lines[0][1][0].isdecimal()):
        return []
    if len(rows) < (count := int(lines[0][1][0])):
        raise InputError(f"line {lines[0][0]} promises {count} flows, but there are {len(rows)}; cut short?")
    draft.count("Lines after the last flow, not used", len(lines) - 1 - count)
    draft.notes.append(
        "The flows are read as HPCC's, with sizes in bytes; priorities and ports are not used."
    )
    flows: list[Attributes] = []
    for number, (a, b, _, _, size, start) in rows[:count]:
        for node in {a, b} - draft.names.keys():
            raise InputError(f"line {number}: unknown node {node!r}")
        ends = {"from": draft.names[a], "to": draft.names[b]}
        flows.append({"name": f"f{len(flows) + 1}", **ends, "size": f"{size}B", "start": f"{start}s"})
    return flows
