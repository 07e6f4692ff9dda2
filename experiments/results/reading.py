"""Stored results as pandas frames. docs/results.md describes the format, and `columns.py` declares it."""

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
from fairwire.topologies import Scenario
from fairwire.topologies.kinds import make_timeline
from fairwire.topologies.named_files import from_stored
from fairwire.topologies.timeline import Timeline

from ..planning.variants import Variant
from .columns import (
    FIRST_COLUMNS,
    FORMAT_VERSION,
    REQUIRED_RUN_COLUMNS,
    RUN_KEYS,
    TEXT_COLUMNS,
    Columns,
    count_rows,
    upgrade_flows,
    upgrade_run,
)
from .groups import groups
from .summary import summary
from .transfers import slowdowns

TCP_SERIES = ("rtt_ms", "cwnd", "retransmits")
FLOW_SERIES_ENDINGS = ("_mbps", *TCP_SERIES)  # any other series, and the capacity, is by link


class StoredResults:
    """A folder of results, which may be unfinished."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.manifest = _read_json(self.folder / "manifest.json", "scenario", "study")
        records = {}
        for path in (self.folder / "runs").glob("[0-9]*.json"):
            record = _read_run(path)
            upgrade_run(record, self.manifest)
            number = record["run"]["run"]
            records[number] = record
        self._records = {number: records[number] for number in sorted(records)}
        self._timelines: dict[int, Timeline] = {}  # by variant

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run. Of several `variants`, it is the first."""
        source = str(self.folder / "manifest.json")
        return from_stored(self.manifest["scenario"], self.folder, source)

    @cached_property
    def timeline(self) -> Timeline:
        """The scenario's flows, links and phases, which number the columns of the series."""
        return make_timeline(self.scenario)

    @cached_property
    def variants(self) -> list[Variant]:
        """The scenario for each seed and each choice of the options that were varied."""
        source = str(self.folder / "manifest.json")
        only_one = {"options": {}, "seed": self.manifest.get("seed", 1)}  # as earlier releases had
        variants = []
        for stored in self.manifest.get("variants", [only_one]):
            scenario = self.scenario
            if "scenario" in stored:
                scenario = from_stored(stored["scenario"], self.folder, source)
            variants.append(Variant(stored["options"], stored["seed"], scenario))
        return variants

    def timeline_of(self, run: int) -> Timeline:
        """Return the flows, links and phases of one run's own scenario."""
        number = self.details(run).get("variant", 0)
        if self.variants[number].scenario is self.scenario:
            return self.timeline
        if number not in self._timelines:
            self._timelines[number] = make_timeline(self.variants[number].scenario)
        return self._timelines[number]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The table with a row for each run, failed ones included."""
        if not self._records:
            names = [*REQUIRED_RUN_COLUMNS, "parameters", "title", "options", "seed"]
            return _frame({name: [] for name in names})
        return _frame([record["run"] for record in self._records.values()])

    @cached_property
    def phases(self) -> pd.DataFrame:
        """The table with a row for each phase of each run."""
        return self._table("phases")

    @cached_property
    def flows(self) -> pd.DataFrame:
        """The table with a row for each flow that sends in each phase."""
        return upgrade_flows(self._table("flows"))

    @cached_property
    def links(self) -> pd.DataFrame:
        """The table with a row for each directed link in use, in each phase."""
        return self._table("links")

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The table with a row for each path of each flow, in each phase."""
        return self._table("paths")

    @cached_property
    def transfers(self) -> pd.DataFrame:
        """The table with a row for each transfer."""
        return self._table("transfers")

    @cached_property
    def guarantees(self) -> pd.DataFrame:
        """The table with a row for each run that a paper's theorem speaks of."""
        return self._table("guarantees")

    @cached_property
    def programs(self) -> pd.DataFrame:
        """The table with a row for each server and each client that a run started."""
        return self._table("programs")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The table with a row for the flows of each rule, in each phase."""
        return groups(self.flows)

    @cached_property
    def slowdowns(self) -> pd.DataFrame:
        """The table with a row for the transfers of each run, rule and class of size."""
        return slowdowns(self.transfers, self.runs)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The means over seeds or repeats. A column that ends in `_ci` is half the 95% interval's width."""
        return summary(self.runs, self._options_by_words, self.is_simulated)

    @property
    def is_simulated(self) -> bool:
        """Whether the runs were simulated, and not on packets."""
        return bool(self.manifest["study"].get("backend") == "simulate")

    @property
    def _options_by_words(self) -> dict[str, dict[str, str]]:
        """The values of the varied options, by the words that stand for them in the runs table."""
        records = self._records.values()
        return {record["run"]["options"]: record["details"].get("options", {}) for record in records}

    def title(self, run: int, rule: str) -> str:
        """Return what tables and figures call one of a run's rules."""
        record = self._records[run]
        row = record["run"]
        if rule == row["rule"]:
            return str(row["title"])
        titles = record["details"].get("titles", {})
        return str(titles.get(rule, rule))

    def details(self, run: int) -> dict[str, Any]:
        """Return a run's full parameters and seed, and on packets its datapath and hosts."""
        if run not in self._records:
            raise InputError(f"{self.folder} has no run {run}")
        return dict(self._records[run]["details"])

    def series(self, run: int, quantity: str = "achieved_mbps") -> pd.DataFrame:
        """Return a quantity over time: a row for each bin's middle, and a column for each flow or link."""
        values = None
        with self._series_file(run) as stored:
            known = set(stored) - {"edges"}
            edges = stored["edges"]
            if quantity in known:
                values = stored[quantity]
        if values is None:
            raise InputError(f"there is no series {quantity!r}; {suggest(quantity, known)}")
        if quantity.endswith(FLOW_SERIES_ENDINGS) and quantity != "capacity_mbps":
            names = [flow.name for flow in self.timeline_of(run).flows]
        else:
            names = [" → ".join(link) for link in self.timeline_of(run).graph.ends]
        starts = edges[:-1]
        ends = edges[1:]
        middles = (starts + ends) / 2
        index = pd.Index(middles, name="seconds")
        return pd.DataFrame(values, index, names)

    def quantities(self, run: int) -> list[str]:
        """Return the quantities that `series` has for a run."""
        with self._series_file(run) as stored:
            return sorted(set(stored) - {"edges"})

    @contextmanager
    def _series_file(self, run: int) -> Iterator[Any]:
        """Open a run's series. Damage that shows only as an array is read raises InputError too."""
        path = self.folder / "series" / f"{run:04d}.npz"
        try:
            with np.load(path) as stored:
                yield stored
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be read: {error}") from None

    def _table(self, name: str) -> pd.DataFrame:
        """Join every run's rows of one table.

        A resumed folder may have runs of two releases, with different columns. Where a run lacks a column,
        its cells are left empty.
        """
        joined: Columns = {column: [] for column in RUN_KEYS + FIRST_COLUMNS[name]}
        rows_so_far = 0
        for record in self._records.values():
            stored = record["tables"].get(name, {})
            row_count = count_rows(stored)
            run = record["run"]
            keys = {key: [run[key]] * row_count for key in RUN_KEYS}
            for column, values in (keys | stored).items():
                cells = joined.setdefault(column, [])
                _pad(cells, rows_so_far)
                cells.extend(values)
            rows_so_far += row_count
        for cells in joined.values():
            _pad(cells, rows_so_far)
        return _frame(joined)


def _pad(cells: list[Any], length: int) -> None:
    """Add empty cells to a column until it has this length."""
    missing = length - len(cells)
    cells.extend([None] * missing)


def _read_json(path: Path, *sections: str) -> dict[str, Any]:
    """Read a file of a known format version, in which each of `sections` must be a dictionary."""
    try:
        data = json.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; is this a folder of fairwire's results?") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(data, dict):
        data = {}  # so it lacks every section
    version = data.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version!r}, which is unknown here; upgrade fairwire")
    for section in sections:
        if not isinstance(data.get(section), dict):
            raise InputError(f"{path} is damaged: it lacks {section!r}")
    return data


def _read_run(path: Path) -> dict[str, Any]:
    """Read one run's JSON file, and check that it has the columns that every release stored."""
    record = _read_json(path, "run", "tables", "details")
    for column in REQUIRED_RUN_COLUMNS:
        if column not in record["run"]:
            raise InputError(f"{path} is damaged: it lacks {column!r}")
    return record


def _frame(data: Columns | list[dict[str, Any]]) -> pd.DataFrame:
    """Return stored columns or rows as a frame, with NaN and infinity back in place of null and text."""
    frame = pd.DataFrame(data)
    for name in frame.columns.difference(TEXT_COLUMNS):
        column = frame[name]
        if not pd.api.types.is_numeric_dtype(column):
            frame[name] = _as_numbers(column)
    types = {}
    if "settle_rounds" in frame:
        types["settle_rounds"] = "Int64"  # whole numbers that may be missing
    return frame.astype(types)


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Return a stored column as floats, or raise InputError if it holds text."""
    try:
        return np.array(column.tolist(), float)
    except (TypeError, ValueError):
        raise InputError(
            f"the stored column {column.name!r} holds text, but `TEXT_COLUMNS` does not list it"
        ) from None
