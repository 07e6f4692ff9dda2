"""Stored results as pandas frames. docs/results.md describes the format."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fairwire.fairness.errors import InputError, suggest
from fairwire.fairness.rules.paper import true_name
from fairwire.topologies import Scenario
from fairwire.topologies.timeline import Timeline

from . import digests
from .digests import KEYS
from .metrics import FIGURES

FORMAT_VERSION = 1
TEXT = (
    *("rule", "status", "parameters", "constants", "note", "routing", "change", "title", "loads"),
    *("flow", "flow_rule", "bottleneck", "path", "from", "to", "size"),
)
TABLES = (
    "flows",
    "paths",
    "links",
    "transfers",
    "groups",
    "slowdowns",
    "guarantees",
    "phases",
    "summary",
    "runs",
)
TCP_SERIES = ("rtt_ms", "cwnd", "retransmits")
GROUP = ["rule", "alpha", "parameters", "title"]
SUMMARISED = ("worst_error", "mean_error", "throughput_mbps", "utility_gap", "evenness", "settle_rounds")
FIRST_COLUMNS = {
    "phases": ["phase", "start", "end", "change", "judged", "worst_error"],
    "flows": ["phase", "flow", "optimal_mbps", "achieved_mbps"],
    "links": ["phase", "link", "from", "to"],
    "guarantees": ["phase", "proved", "epsilon"],
    "paths": ["phase", "flow", "path", "achieved_mbps"],
    "transfers": ["flow", "bytes", "start", "seconds", "ideal_seconds", "slowdown"],
}


def _read_json(path: Path, *keys: str) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; is this a folder of fairwire's results?") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if isinstance(data, dict) and data.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {data['format_version']!r}, which is unknown here; upgrade fairwire"
        )
    for key in keys:
        if not isinstance(data, dict) or not isinstance(data.get(key), dict):
            raise InputError(f"{path} is damaged: it lacks {key!r}")
    return data


def _read_run(path: Path) -> dict[str, Any]:
    record = _read_json(path, "run", "tables", "details")
    for key in {*KEYS, "status", *FIGURES} - record["run"].keys():
        raise InputError(f"{path} is damaged: it lacks {key!r}")
    return record


def _upgrade(record: dict[str, Any], manifest: dict[str, Any]) -> None:
    """Give a run of an earlier release the columns that came later, where their values are known."""
    run = record["run"]
    has_integrator = "recentre" in record["details"].get("parameters", {})  # the first release had none
    implied = {
        "routing": manifest["scenario"].get("routing", "shortest"),
        "transfers": 0,
        "unfinished": 0,
        "title": true_name(run["rule"], run.get("constants", ""), has_integrator),
        "loads": "declared" if manifest["study"].get("backend") == "simulate" else "measured",
        "dilation": 1.0,
    }
    for key, value in implied.items():
        run.setdefault(key, value)


def _frame(columns: Any) -> pd.DataFrame:
    """JSON has no NaN or infinity: they are stored as null and as text."""
    frame = pd.DataFrame(columns)
    for name in frame.columns.difference(TEXT):
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = np.array(frame[name].tolist(), float)
    return frame.astype({"settle_rounds": "Int64"} if "settle_rounds" in frame else {})


class StoredResults:
    """A folder of results, which may be unfinished."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.manifest = _read_json(self.folder / "manifest.json", "scenario", "study")
        records = [_read_run(path) for path in (self.folder / "runs").glob("[0-9]*.json")]
        for record in records:
            _upgrade(record, self.manifest)
        self._records = {
            record["run"]["run"]: record for record in sorted(records, key=lambda r: r["run"]["run"])
        }

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.from_dict(self.manifest["scenario"], str(self.folder / "manifest.json"))

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = [record["run"] for record in self._records.values()]
        return _frame(rows or {key: [] for key in (*KEYS, "status", *FIGURES, "parameters", "title")})

    @cached_property
    def phases(self) -> pd.DataFrame:
        return self._table("phases")

    @cached_property
    def flows(self) -> pd.DataFrame:
        flows = self._table("flows")  # before flows had rules of their own, all had the run's
        return flows.assign(flow_rule=flows.get("flow_rule", flows["rule"]).fillna(flows["rule"]))

    @cached_property
    def paths(self) -> pd.DataFrame:
        return self._table("paths")

    @cached_property
    def transfers(self) -> pd.DataFrame:
        return self._table("transfers")

    @cached_property
    def guarantees(self) -> pd.DataFrame:
        return self._table("guarantees")

    @cached_property
    def groups(self) -> pd.DataFrame:
        return digests.groups(self.flows)

    @cached_property
    def slowdowns(self) -> pd.DataFrame:
        return digests.slowdowns(self.transfers, self.runs)

    @cached_property
    def links(self) -> pd.DataFrame:
        return self._table("links")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Means over repeats. A column ending in `_ci` is half the width of the 95% confidence interval."""
        from scipy.special import stdtrit

        done = self.runs[self.runs["status"] != "failed"].astype({"settle_rounds": float})
        groups = done.groupby(GROUP, sort=False)
        table = groups.size().to_frame("runs")
        for name in SUMMARISED:
            whole = groups[name].count() == table["runs"]
            table[name] = groups[name].mean().where(whole)
            table[f"{name}_ci"] = (groups[name].sem() * stdtrit(table["runs"] - 1, 0.975)).where(whole)
        table = table.reset_index()
        table["title"] = table.pop("title")  # a new column comes last
        return table

    def title(self, run: int, rule: str) -> str:
        """What tables and figures call one of a run's rules."""
        record = self._records[run]
        if rule == record["run"]["rule"]:
            return str(record["run"]["title"])
        return str(record["details"].get("titles", {}).get(rule, rule))

    def details(self, run: int) -> dict[str, Any]:
        """A run's full parameters and seed, and on packets its datapath and hosts."""
        if run not in self._records:
            raise InputError(f"{self.folder} has no run {run}")
        return dict(self._records[run]["details"])

    def series(self, run: int, quantity: str = "achieved_mbps") -> pd.DataFrame:
        """One quantity over time, indexed by the middle of each bin, with a column for each flow or link."""
        with self._series_file(run) as stored:
            known = set(stored) - {"edges"}
            edges, values = stored["edges"], stored[quantity] if quantity in known else None
        if values is None:
            raise InputError(f"there is no series {quantity!r}; {suggest(quantity, known)}")
        flows, links = (
            [flow.name for flow in self.timeline.flows],
            list(map(" → ".join, self.timeline.graph.ends)),
        )
        index = pd.Index((edges[:-1] + edges[1:]) / 2, name="seconds")
        return pd.DataFrame(values, index, flows if quantity.endswith(("_mbps", *TCP_SERIES)) else links)

    def quantities(self, run: int) -> list[str]:
        """Those that `series` has for a run."""
        with self._series_file(run) as stored:
            return sorted(set(stored) - {"edges"})

    @contextmanager
    def _series_file(self, run: int) -> Iterator[Any]:
        path = self.folder / "series" / f"{run:04d}.npz"
        try:
            with np.load(path) as stored:
                yield stored
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be read: {error}") from None

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.scenario)

    def _table(self, name: str) -> pd.DataFrame:
        columns: dict[str, list[Any]] = {key: [] for key in (*KEYS, *FIRST_COLUMNS[name])}
        rows = 0
        for record in self._records.values():
            table = record["tables"].get(name, {})
            count = len(next(iter(table.values()), ()))
            for key, values in ({key: [record["run"][key]] * count for key in KEYS} | table).items():
                column = columns.setdefault(key, [])
                column.extend([None] * (rows - len(column)) + values)
            rows += count
        for column in columns.values():  # a resumed folder may have runs of two releases, with other columns
            column.extend([None] * (rows - len(column)))
        return _frame(columns)
