"""Files of bare numbers that look like an edge list, and are something else."""

from itertools import pairwise

from fairwire.fairness.errors import InputError

from .attributes import is_number

Rows = list[list[float]]

LEAST_ROWS = 3  # fewer rows than this have no telling shape
HEADER_HINT = (
    "If it is a list of links, give it a first line that names the columns, such as `from to capacity`"
)


def refuse_lookalike(words_by_line: list[list[str]]) -> None:
    """Refuse lines without a header that are more likely a matrix, a trace or a distribution than links."""
    for words in words_by_line:
        if not all(map(is_number, words)):
            return
    rows = [list(map(float, words)) for words in words_by_line if len(words) > 1]
    if _is_adjacency_matrix(rows):
        raise InputError(
            "this looks like an adjacency matrix, which does not say whether its numbers are capacities, "
            f"lengths or demands; list the links one to a line. {HEADER_HINT}"
        )
    if _has_fractional_ends(rows) or _is_series(rows) or _is_distribution_of_three_columns(rows):
        raise InputError(
            "this looks like a trace or a distribution, and not like a network; a scenario names such a file "
            f"as a link's `trace` or a workload's `sizes`. {HEADER_HINT}"
        )


def _is_adjacency_matrix(rows: Rows) -> bool:
    """Tell whether the rows make a square with zeros on its diagonal."""
    if len(rows) < LEAST_ROWS or any(len(row) != len(rows) for row in rows):
        return False
    return all(row[number] == 0 for number, row in enumerate(rows))


def _has_fractional_ends(rows: Rows) -> bool:
    """Tell whether two columns hold a number, such as 0.5, by which nobody would name a node."""
    if any(len(row) != 2 for row in rows):
        return False
    return not all(first.is_integer() and second.is_integer() for first, second in rows)


def _is_series(rows: Rows) -> bool:
    """Tell whether the first of two columns always rises, and the rows would not join up as links."""
    import networkx as nx

    if len(rows) < LEAST_ROWS or any(len(row) != 2 for row in rows):
        return False
    always_rises = all(earlier[0] < later[0] for earlier, later in pairwise(rows))
    return always_rises and not nx.is_connected(nx.from_edgelist(rows))


def _is_distribution_of_three_columns(rows: Rows) -> bool:
    """Tell whether the rows are as pFabric's: a size, the number 1, and a cumulative part from 0 to 1."""
    if len(rows) < LEAST_ROWS or any(len(row) != 3 or row[1] != 1 for row in rows):
        return False
    parts = [row[-1] for row in rows]
    return parts == sorted(parts) and parts[0] < 1 and parts[-1] == 1
