"""What a user finds in a folder of results: its files, its manifest, every table and every series."""

from pathlib import Path

import pandas as pd
import pytest

from fairwire.experiments import Results, run
from fairwire.experiments.results.columns import TABLES
from fairwire.topologies import Scenario

SAME_ON_ANY_MACHINE = (
    "format_version",
    "seed",
    "planned_runs",
    "notes",
    "datapath",
    "default_buffer_seconds",
)
RIVALS = {
    "links": [
        {"from": "a", "to": "b", "capacity": "10Mbit", "delay": "5ms"},
        {"from": "b", "to": "c", "capacity": "6Mbit"},
    ],
    "flows": [
        {"name": "long", "path": ["a", "b", "c"], "start": "0.2s"},
        {"name": "=short", "path": ["a", "b"], "weight": 2, "start": "0.2s"},
        {"name": "rival", "path": ["b", "c"], "rule": "rcp", "start": "0.5s"},
    ],
}
SWEEPS = {
    "options and seeds": ("abilene,flows=4", {"vary": {"flows": ["3", "4"]}, "seed": [2, 3]}),
    "rivals": (Scenario.from_dict(RIVALS), {"repeat": 2}),
    "a trace": ("lot-and-cell", {"alpha": [0, 2]}),
    "several paths": ("triangle", {}),
    "transfers": ("leaf-spine,transfers=40", {}),
    "a paper": ("parking-lot,hops=2", {"rule": "dfo", "param": {"constants": "paper"}}),
}


def described(table):
    """The names of a table's columns, with the sum of each that has numbers and the words of any other."""
    cells = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            cells[name] = column.astype(float).sum()
        else:
            cells[name] = sorted(set(column.dropna()))[:3]
    return {"rows": len(table), "columns": list(table.columns), "cells": cells}


def contents(results):
    facts = {name: described(getattr(results, name)) for name in TABLES}
    for number in results.runs["run"]:
        all_series = [results.series(number, quantity) for quantity in results.quantities(number)]
        sums = [(series.shape, series.fillna(0).to_numpy(float).sum()) for series in all_series]
        facts[f"series of run {number}"] = sums, all_series[0].index[0]
    facts["variants"] = [(variant.options, variant.seed) for variant in results.variants]
    return facts


@pytest.mark.parametrize("name", SWEEPS)
def test_a_new_folder(name, as_recorded):
    scenario, settings = SWEEPS[name]
    results = run(scenario, backend="simulate", duration="1.5s", out="out", report=False, **settings)
    facts = contents(results)
    facts["files"] = sorted(path.as_posix() for path in Path("out").rglob("*.*"))
    facts["manifest"] = {key: results.manifest[key] for key in SAME_ON_ANY_MACHINE}
    facts["flows.csv"] = described(pd.read_csv("out/flows.csv"))
    as_recorded(facts)


@pytest.mark.parametrize("name", ["format-1", "unfinished-57a12f4", "unfinished-557a11c"])
def test_an_old_folder(name, as_recorded, checkout):
    as_recorded(contents(Results(checkout / "tests/experiments" / name)))
