"""The network-planning formats, which come with demands: SNDlib (native and XML) and REPETITA."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from fairwire.fairness.errors import InputError

from ..units import parse_number
from .draft import Draft, Edge

SNDLIB_UNITS = {"KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
SndLink = tuple[str, str, str | None, list[str]]  # ends, installed capacity, modules on offer


def read_sndlib(text: str, draft: Draft) -> None:
    sections: dict[str, list[list[str]]] = {}
    current: list[list[str]] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        words = re.sub(r"[()]", " ", line.partition("#")[0]).split()
        if current is None and len(words) == 1 and "(" in line:
            current = sections.setdefault(name := words[0].upper(), [])
        elif line.strip() == ")" and current is not None and name != "ADMISSIBLE_PATHS":
            current = None
        elif words and current is not None:
            if len(words) < {"LINKS": 7, "DEMANDS": 5}.get(name, 1):
                raise InputError(f"line {number}: this entry of {name} is incomplete")
            current.append(words)
    if current is not None and name != "ADMISSIBLE_PATHS":
        raise InputError(f"the section {name} is not closed; is the file cut short?")
    for node, *place in sections.get("NODES", []):
        draft.add_node(node, None, *place[:2])
    unit = next((words[-1] for words in sections.get("META", []) if words[0].startswith("unit")), "")
    links: list[SndLink] = [(w[1], w[2], w[3], w[7::2]) for w in sections.get("LINKS", [])]
    _add_sndlib(draft, unit, links, [(w[1], w[2], w[4]) for w in sections.get("DEMANDS", [])])


def read_sndlib_xml(root: Element, draft: Draft) -> None:
    def text(element: Element, path: str) -> str:
        return element.findtext(path, "").strip()

    for node in root.iter("node"):
        draft.add_node(node.attrib["id"], None, text(node, "coordinates/x"), text(node, "coordinates/y"))
    links: list[SndLink] = [
        (
            text(link, "source"),
            text(link, "target"),
            text(link, "preInstalledModule/capacity"),
            [text(module, "capacity") for module in link.iter("addModule")],
        )
        for link in root.iter("link")
    ]
    demands = [(text(d, "source"), text(d, "target"), text(d, "demandValue")) for d in root.iter("demand")]
    _add_sndlib(draft, text(root, "meta/unit"), links, demands)


def read_sndlib_demands(source: Element | str, draft: Draft) -> None:
    """A demand matrix names its nodes as the network's file labels them."""
    other = Draft(draft.name)
    read_sndlib(source, other) if isinstance(source, str) else read_sndlib_xml(source, other)
    ids = {name: node for node, name in draft.labels.items()}
    draft.demands = [(ids.get(a, a), ids.get(b, b), rate) for a, b, rate in other.demands]
    draft.notes += [note for note in other.notes if "unit" in note]


def _add_sndlib(draft: Draft, unit: str, links: list[SndLink], demands: list[tuple[str, str, str]]) -> None:
    if unit.upper() not in SNDLIB_UNITS:
        draft.notes.append("Capacities and demands have no known unit, and are read as Mbit/s.")
    scale, built = SNDLIB_UNITS.get(unit.upper(), 1e6), 0
    for a, b, installed, modules in links:
        capacity = parse_number(installed or 0)
        if not capacity and modules:
            capacity, built = max(map(parse_number, modules)), built + 1
        draft.edges.append(Edge(a, b, capacity * scale))
    draft.count("Links with nothing installed, given their largest module", built)
    draft.notice_both_ways()
    draft.demands = [(a, b, parse_number(value) * scale) for a, b, value in demands]


def read_repetita(text: str, draft: Draft) -> None:
    for number, (label, x, y) in enumerate(_section(text, "NODES", 3)):
        known = (x + y).strip("-0.")  # 0, 0 stands for no coordinates
        draft.add_node(number, label, *((x, y) if known else ()))
    for _, a, b, weight, speed, delay in _section(text, "EDGES", 6):
        capacity, seconds = parse_number(speed) * 1e3, parse_number(delay) / 1e6
        draft.edges.append(Edge(a, b, capacity, delay=seconds, cost=parse_number(weight)))
    draft.directed = True
    draft.notes.append("Speeds and demands are read as kbit/s and delays as µs; routes follow the weights.")


def read_repetita_demands(text: str, draft: Draft) -> None:
    draft.demands = [(a, b, parse_number(value) * 1e3) for _, a, b, value in _section(text, "DEMANDS", 4)]


def _section(text: str, name: str, width: int) -> Iterator[list[str]]:
    start = re.search(rf"(?im)^[ \t]*{name}\s+(\d{{1,9}})\s*$", text)
    if not start:
        raise InputError(f"there is no line `{name} count`")
    rows = [words for line in text[start.end() :].split("\n") if (words := line.split())][
        1 : 1 + int(start[1])
    ]
    if len(rows) < int(start[1]):
        raise InputError(f"{name} promises {start[1]} rows and has {len(rows)}; is the file cut short?")
    for words in rows:
        if len(words) != width:
            raise InputError(f"the row {' '.join(words)[:80]!r} of {name} needs {width} values")
        yield words
