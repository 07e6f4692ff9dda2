"""A table whose cells are already text, so that the terminal, the report and a notebook show it alike."""

from typing import Any, NamedTuple

from fairwire.topologies.units import format_alpha

from ..planning.job import method_name
from ..results.reading import StoredResults

RUN_HEADINGS = ("<rule", "α")  # over the cells of `run_cells`


class Table(NamedTuple):
    """A table under a title. A heading that starts with < is over words, and any other over numbers."""

    title: str
    headings: list[str]
    rows: list[list[str]]


def run_cells(row: Any) -> list[str]:
    """Return the two cells that name a row of the runs or the summary table."""
    method = method_name(row.title, row.parameters)
    return [method, format_alpha(row.alpha)]


def run_labels(results: StoredResults) -> dict[int, list[str]]:
    """Return the two cells that name each run, by the run's number."""
    return {row.run: run_cells(row) for row in results.runs.itertuples()}
