"""List the tables that are stored of a run, each with the function that makes its rows."""

from ..backends.trace import Trace
from ..planning.job import Task
from .columns import Columns, Rows
from .guarantee import guarantee_rows
from .programs import program_rows
from .rows import PhaseRows
from .transfers import transfer_rows


def stored_tables(task: Task, trace: Trace) -> dict[str, Columns]:
    """Return the run's rows of every stored table but `runs`."""
    tables: dict[str, Columns] = {}
    for number in range(len(task.job.phases)):
        phase_tables = PhaseRows(task, trace, number).tables()
        for name, rows in phase_tables.items():
            table = tables.setdefault(name, {})
            _append_rows(table, rows)
    tables["transfers"] = {}
    _append_rows(tables["transfers"], transfer_rows(task, trace))
    tables["programs"] = program_rows(task, trace.outcomes)
    tables["guarantees"] = guarantee_rows(task, trace, tables["phases"])
    return tables


def _append_rows(table: Columns, rows: Rows) -> None:
    """Add rows to the end of a table, whose columns are plain lists."""
    for column, values in rows.items():
        if not isinstance(values, list):
            values = values.tolist()
        table.setdefault(column, []).extend(values)
