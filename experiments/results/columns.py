"""The stored tables and their columns, and what is assumed of a run that an older release stored.

A run's JSON file holds its row of the `runs` table, and its rows of `phases`, `flows`, `links`, `paths`,
`transfers`, `guarantees` and `programs`. The other tables are worked out from these when a folder is read.

To add a column:

1. Add an entry at the end of the dictionary that makes the table's rows. The CSV file and the frame in
   `Results` follow by themselves, with their columns in that order.

       runs                    run_row.py, `run_row`
       phases, flows, links    rows.py, `_phase_row`, `_flow_rows` and `_link_rows`
       paths                   paths.py, `path_rows`
       transfers               transfers.py, `transfer_rows`
       guarantees              guarantee.py, `guarantee_rows`
       programs                programs.py, `program_rows`

   A column of `runs` that is measured takes more. Searching for `queue_ms` shows each of these places:

   a. If each phase has a value of it, add it to the phases table first. A phase may have no endless flow,
      so give NaN where there is no value.
   b. Add a field to `RunFigures`, whose default is for failed runs.
   c. Set that field in `_sum_up_phases` if it comes from the phases, or else in `run_figures`. A mean is
      NaN if any phase's value is, while `np.fmin` and `np.fmax` pass over such phases.
   d. To have it in summary.csv and in `report --plot`, list it in `SUMMARISED` of summary.py. To have its
      mean in the terminal's table of means too, list it in `USUAL_MEANS` of reporting/tables.py.

2. If it holds text, list it in `TEXT_COLUMNS`, which keeps a spreadsheet from taking it for a formula.
3. Decide what it is for older runs, whose files are never rewritten. If their value is known, supply it in
   `upgrade_run` or `upgrade_flows`. If not, their cells are empty in a folder that also has newer runs, and a
   folder of older runs alone has no such column at all, so code that reads it must allow for both.
4. Describe it in docs/results.md.
5. Run `.venv/bin/pytest tests/recorded`, whose numbers hold every column. If the failures name only yours,
   run it again with FAIRWIRE_RECORD=1.

An added column leaves `FORMAT_VERSION` as it is. Do not list it in `REQUIRED_RUN_COLUMNS`, or every older
folder will be refused as damaged.
"""

from typing import Any

import pandas as pd

from fairwire.fairness.rules.paper import true_name

Columns = dict[str, list[Any]]  # a table as it is stored: a list of values for each column
Rows = dict[str, Any]  # part of a table as it is made: a list or an array for each column

FORMAT_VERSION = 1  # a folder of any other version is refused

# Each is an attribute of `StoredResults`, and a CSV file.
TABLES = (
    "flows",
    "paths",
    "links",
    "transfers",
    "groups",
    "slowdowns",
    "guarantees",
    "programs",
    "phases",
    "summary",
    "runs",
)
OPTIONAL_TABLES = ("transfers", "slowdowns", "guarantees", "programs")  # no CSV file while they are empty

# These say which run a row belongs to. They are stored once, and put in front of each table as it is read.
RUN_KEYS = ["run", "rule", "alpha"]

# Every release has stored these, so a run's file that lacks one is damaged.
REQUIRED_RUN_COLUMNS = (
    *RUN_KEYS,
    "status",
    "worst_error",
    "settle_rounds",
    "settle_seconds",
    "throughput_mbps",
    "optimal_throughput_mbps",
    "utility_gap",
    "jain",
    "evenness",
    "mean_error",
    "loss",
    "queue_ms",
    "closest_alpha",
)

# These follow `RUN_KEYS` in each table, and are there even if the table has no rows.
FIRST_COLUMNS = {
    "phases": ["phase", "start", "end", "change", "judged", "worst_error"],
    "flows": ["phase", "flow", "optimal_mbps", "achieved_mbps"],
    "links": ["phase", "link", "from", "to"],
    "guarantees": ["phase", "proved", "epsilon"],
    "programs": ["flow", "role", "command", "exit_status", "stopped", "output"],
    "paths": ["phase", "flow", "path", "achieved_mbps"],
    "transfers": ["flow", "bytes", "start", "seconds", "ideal_seconds", "slowdown"],
}

TEXT_COLUMNS = (
    "rule",
    "status",
    "parameters",
    "constants",
    "note",
    "routing",
    "change",
    "title",
    "loads",
    "flow",
    "flow_rule",
    "bottleneck",
    "path",
    "from",
    "to",
    "size",
    "options",
    "role",
    "command",
    "output",
)


def count_rows(table: Rows) -> int:
    """Return the length of a table's columns, or 0 if it has none."""
    first_column = next(iter(table.values()), ())
    return len(first_column)


def upgrade_run(record: dict[str, Any], manifest: dict[str, Any]) -> None:
    """Give an older run's row of the runs table the columns that it lacks, where their values are known."""
    run = record["run"]
    parameters = record["details"].get("parameters", {})
    has_integrator = "recentre" in parameters  # the first release had none
    constants = run.get("constants", "")
    simulated = manifest["study"].get("backend") == "simulate"
    implied = {
        "routing": manifest["scenario"].get("routing", "shortest"),
        "transfers": 0,
        "unfinished": 0,
        "title": true_name(run["rule"], constants, has_integrator),
        "loads": "declared" if simulated else "measured",
        "dilation": 1.0,
        "seed": manifest.get("seed", 1),
        "options": "",
    }
    for column, value in implied.items():
        run.setdefault(column, value)


def upgrade_flows(flows: pd.DataFrame) -> pd.DataFrame:
    """Return the flows table with `flow_rule` filled in: in older runs, every flow had its run's rule."""
    run_rule = flows["rule"]
    flow_rule = flows.get("flow_rule", run_rule)
    return flows.assign(flow_rule=flow_rule.fillna(run_rule))
