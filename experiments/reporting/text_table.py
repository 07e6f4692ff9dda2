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


def run_name(row: Any) -> str:
    """Return the rule's title for a row of the runs or the summary table, with its settings and options."""
    return method_name(row.title, f"{row.parameters} {row.options}")


def run_cells(row: Any) -> list[str]:
    """Return the two cells that name a row of the runs or the summary table."""
    return [run_name(row), format_alpha(row.alpha)]


def run_labels(results: StoredResults) -> dict[int, list[str]]:
    """Return the two cells that name each run, by the run's number."""
    has_seeds = results.runs["seed"].nunique() > 1
    labels = {}
    for row in results.runs.itertuples():
        name, alpha = run_cells(row)
        labels[row.run] = [f"{name} seed={row.seed}" if has_seeds else name, alpha]
    return labels
