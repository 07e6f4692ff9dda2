"""OR-Library's set-cover files: the counts of rows and columns, and then lists of whole numbers."""

from typing import Any

import numpy as np
from scipy import sparse

from fairwire.fairness.errors import InputError
from fairwire.fairness.paths import Array


def is_set_cover(text: str) -> bool:
    """A table's rows are all as wide as its first; here they are not."""
    lines = [line.split() for line in text.strip().split("\n") if line.strip()]
    whole = all(word.isdecimal() for line in lines for word in line)
    return (
        whole
        and len(lines[0]) == 2
        and len({len(line) for line in lines}) > 1
        and min(map(int, lines[0])) > 0
    )


def read_set_cover(text: str) -> tuple[Any, Array]:
    """The matrix and the costs. `scp` files list each row's columns, and `rail` files each column's rows."""
    rows, columns, *numbers = map(int, text.split())
    if by_row := _lists(numbers[columns:], rows, 0, columns):
        return _matrix(by_row, columns), np.array(numbers[:columns], float)
    if by_column := _lists(numbers, columns, 1, rows):
        return _matrix([entry[1:] for entry in by_column], rows).T, np.array(
            [entry[0] for entry in by_column], float
        )
    raise InputError(
        f"line 1 promises {rows:,} rows and {columns:,} columns, as in an OR-Library set-cover file, and the "
        "numbers after it do not fit; is it cut short, or a table with rows of different lengths?"
    )


def _lists(numbers: list[int], count: int, lead: int, most: int) -> list[list[int]]:
    """Exactly `count` lists, each `lead` numbers, a length, and that many from 1 to `most`; or none."""
    found, at = [], 0
    while at + lead < len(numbers):
        end = at + lead + 1 + numbers[at + lead]
        members = numbers[at + lead + 1 : end]
        if not all(1 <= member <= most for member in members):
            return []
        found.append(numbers[at : at + lead] + members)
        at = end
    return found if (len(found), at) == (count, len(numbers)) else []


def _matrix(lists: list[list[int]], width: int) -> Any:
    places = [(k, member - 1) for k, members in enumerate(lists) for member in set(members)]
    return sparse.coo_array((np.ones(len(places)), np.array(places).reshape(-1, 2).T), (len(lists), width))
