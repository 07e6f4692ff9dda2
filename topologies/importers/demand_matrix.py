"""Traffic as a square matrix, from the row's node to the column's: named, bare, or flattened to a line."""

import re

from fairwire.fairness.errors import InputError, suggest

from ..table import decimal_point, rows
from ..units import parse_number, parse_rate
from .attributes import BITS_FROM, is_number
from .draft import Draft

Table = list[tuple[int, list[str]]]


def read_demand_matrix(text: str, draft: Draft) -> bool:
    """False if the text is no matrix."""
    last = text.strip().rpartition("\n")[2].strip()
    delimiter = next((mark for mark in ";\t|," if mark in last), " ")
    table = [(line, cells) for line, cells in rows(text, delimiter) if not cells[0].startswith("#")]
    table = [(line, _trimmed(cells)) for line, cells in table if not re.fullmatch(r"[-: ]*", "".join(cells))]
    if not table:
        return False
    bare = all(is_number(cell.replace(",", ".")) for _, cells in table for cell in cells)
    found = _by_order(table, draft) if bare else _by_name(table, draft)
    if not found:
        return False
    commas = any("," in cell for *_, cell in found)
    cells = [
        (line, a, b, decimal_point(cell, line, delimiter, commas))
        for line, a, b, cell in found
        if cell.strip("-–")
    ]
    unit = (
        "bit"
        if max((float(cell) for *_, cell in cells if is_number(cell)), default=0) >= BITS_FROM
        else "Mbit"
    )
    if any(cell[-1].isdigit() for *_, cell in cells):
        draft.notes.append(f"Demands with no unit are read as {unit}/s, from the row's node to the column's.")
    draft.demands = [(a, b, rate) for line, a, b, cell in cells if (rate := _rate(cell, unit, line))]
    return True


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells = cells[:-1]
    return cells


def _by_name(table: Table, draft: Draft) -> list[tuple[int, str, str, str]]:
    """The header is the first row with two or more of the network's nodes; above it is a title."""
    ids = {name.casefold(): node for node, name in draft.names.items()} | {
        name: node for node, name in draft.names.items()
    }

    def node_of(name: str, line: int) -> str | None:
        if (node := ids.get(name) or ids.get(name.casefold())) or name.lower() in ("total", "sum"):
            return node
        raise InputError(f"line {line}: unknown node {name!r}; {suggest(name, draft.names.values())}")

    top = next(
        (k for k, (_, cells) in enumerate(table[:-1]) if sum(c.casefold() in ids for c in cells) > 1), None
    )
    if top is None:
        return []
    (first, header), body = table[top], table[top + 1 :]
    if all(cells[-1].casefold() in ids and is_number(cells[0]) for _, cells in body):  # named at the right
        header, body = ["", *header[: len(body[0][1]) - 1]], [(k, [c[-1], *c[:-1]]) for k, c in body]
    while header[-1].casefold() not in ids and not any(
        re.match(r"[\d.]", "".join(cells[len(header) - 1 : len(header)])) for _, cells in body
    ):
        draft.notes.append(f"The column {header[-1]!r} holds no demands, and is not used.")
        header, body = header[:-1], [(k, cells[: len(header) - 1]) for k, cells in body]
    margin = next(k for k, cell in enumerate(body[0][1]) if cell)  # empty columns at the left
    if header[margin].casefold() in ids and len(header) < max(len(cells) for _, cells in body):
        header = ["", *header]  # the corner is left out
    if header[margin].casefold() in ids:
        return []
    targets, found = [node_of(name, first) for name in header[margin + 1 :]], []
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(f"line {line} has more cells than the header; is a decimal comma unquoted?")
        source = node_of(cells[margin], line)
        found += [
            (line, source, b, cell)
            for b, cell in zip(targets, cells[margin + 1 :], strict=False)
            if source and b
        ]
    return found


def _by_order(table: Table, draft: Draft) -> list[tuple[int, str, str, str]]:
    nodes = [node for node in draft.labels if node in draft.hosts] or list(draft.labels)
    # Files number their nodes, as in 3 or h12, in the order of the matrix.
    if (
        all(re.fullmatch(r"\D*\d+", node) for node in nodes)
        and len({re.sub(r"\d", "", node) for node in nodes}) == 1
    ):
        nodes.sort(key=lambda node: int(re.sub(r"\D", "", node)))
    n, widths = len(nodes), {len(cells) for _, cells in table}
    if widths == {n * n}:
        draft.count("Demand matrices after the first line's, not used", len(table) - 1)
        table = table[:1]
    elif widths != {n} or len(table) != n:
        raise InputError(
            f"a matrix without names needs {n} rows of {n} numbers, or lines of {n * n}, for this network; "
            f"this has {len(table)} of {max(widths)}"
        )
    order = ", ".join(draft.labels[k] for k in nodes[:5]) + ", ..." * (n > 5)
    draft.notes.append(f"The matrix has no names, so its order is taken as {order}.")
    flat = [(line, cell) for line, cells in table for cell in cells]
    return [(line, nodes[k // n], nodes[k % n], cell) for k, (line, cell) in enumerate(flat)]


def _rate(cell: str, unit: str, line: int) -> float:
    try:
        if not cell[-1].isdigit():
            return 0 if re.match(r"0+([.,]0*)?\s*[A-Za-z]", cell) else parse_rate(cell)
        return parse_number(cell) * parse_rate(f"1{unit}")
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
