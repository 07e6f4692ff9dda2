"""Write a results folder as the runs go. A run exists once its JSON file does; the CSV files follow."""

import contextlib
import importlib.metadata
import io
import os
import platform
import re
import time
import warnings
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.fairness import InputError
from fairwire.topologies import Scenario, to_toml
from fairwire.topologies.model import QUEUE_SECONDS

from ..planning.plan import Plan
from . import resuming
from .files import PARTIAL, hand_over, make_folder, to_json, write_file
from .metrics import Record
from .reading import FORMAT_VERSION, TABLES, TEXT, StoredResults

LOCK = ".lock"
PACKAGES = ("fairwire", "numpy", "scipy", "mininet", "os-ken", "ryu")


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name for a formula. Dropping one leading ' undoes it."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def new_folder(name: str) -> Path:
    stem = f"{re.sub(r'[^A-Za-z0-9_]+', '-', name).strip('-')[:40] or 'run'}-{datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("results"))
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        hand_over(folder)
        break
    return folder


class Store:
    def __init__(
        self, folder: Path | None, plan: Plan, command: str, assumptions: list[str], resume: bool
    ) -> None:
        try:
            self.folder = folder = folder or new_folder(plan.scenario.name)
            make_folder(folder)
            self._lock = _lock(folder)
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot make the folder {folder or 'results'}: {cause}") from None
        self._next_tables = 0.0
        self.notes: list[str] = []  # about a folder that was resumed
        try:
            self._open(plan, command, assumptions, resume)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(OSError):  # Windows keeps a file that is open, and removes it on release
            (self.folder / LOCK).unlink()
        if self._lock:
            self._lock.release()

    def add(self, record: Record) -> None:
        name = f"{record.run['run']:04d}"
        if record.series:
            buffer = io.BytesIO()
            np.savez_compressed(buffer, **record.series)  # type: ignore[arg-type]
            write_file(self.folder / "series" / f"{name}.npz", buffer.getvalue())
        data = {"run": record.run, "details": record.details, "tables": record.tables}
        write_file(self.folder / "runs" / f"{name}.json", to_json(data))
        facts: dict[str, Any] = {
            key: record.details[key]
            for key in ("datapath", "openvswitch", "delay_and_loss")
            if key in record.details
        }
        if not facts.items() <= self.manifest.items():
            self.manifest |= facts
            self._write_manifest()
        if time.monotonic() >= self._next_tables:
            self.write_tables()

    def write_tables(self) -> None:
        start, results = time.monotonic(), StoredResults(self.folder)
        for name in TABLES:
            if (frame := getattr(results, name)).empty and name in ("transfers", "slowdowns", "guarantees"):
                continue
            frame = frame.assign(**{key: frame[key].fillna("").map(as_text) for key in TEXT if key in frame})
            write_file(self.folder / f"{name}.csv", frame.to_csv(index=False, float_format="%.10g"))
        # In a long sweep of quick runs, rewriting the tables must stay a small part of the work.
        self._next_tables = start + 10 * max(time.monotonic() - start - 0.1, 0)

    def captures(self, number: int) -> Path:
        folder = self.folder.absolute() / "captures" / f"{number:04d}"
        make_folder(folder)
        for unfinished in folder.glob("h*.pcap"):
            unfinished.unlink()
        return folder

    def _open(self, plan: Plan, command: str, assumptions: list[str], resume: bool) -> None:
        self.manifest, self.done = _manifest(plan, command, assumptions), set[int]()
        if any(not path.name.endswith((PARTIAL, LOCK)) for path in self.folder.iterdir()):
            if not resume:
                raise InputError(f"{self.folder} is not empty; choose another --out, or add --resume")
            resumed = resuming.resume(StoredResults(self.folder), plan)
            self.manifest = resumed.manifest
            self.done = resumed.done
            self.notes = resumed.notes
        self._write_manifest()
        for partial in self.folder.rglob(f".*{PARTIAL}"):
            partial.unlink()
        if not (self.folder / "scenario.toml").exists():
            write_file(self.folder / "scenario.toml", to_toml(_findable(plan), assumptions))

    def _write_manifest(self) -> None:
        write_file(self.folder / "manifest.json", to_json(self.manifest, indent=1))


def _lock(folder: Path) -> Any:
    """Held until it is released or this process ends; None in a shared folder that has no locks."""
    with warnings.catch_warnings(action="ignore"):  # of a system without locks
        import filelock

    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {folder}; choose another --out") from None
    except NotImplementedError:
        return None
    hand_over(folder / LOCK)
    return lock


def _findable(plan: Plan) -> Scenario:
    """The scenario, with its rule files named so that they are found from the results' folder too."""
    if plan.sources.keys().isdisjoint(plan.scenario.rule_names):
        return plan.scenario
    data = plan.scenario.to_dict()
    for entry in (*data.get("flows", ()), *data.get("workloads", ())):
        if entry.get("rule") in plan.sources:
            entry["rule"] = str(Path(entry["rule"]).absolute())
    return Scenario.from_dict(data)


def _default_buffers() -> dict[str, float]:
    from fairwire.emulation.shaping import BURST_SECONDS  # these two need Linux
    from fairwire.hosts.transports.udp import CATCH_UP_SECONDS

    return {"burst": BURST_SECONDS, "queue": QUEUE_SECONDS, "catch_up": CATCH_UP_SECONDS}


def _manifest(plan: Plan, command: str, assumptions: list[str]) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {
        "format_version": FORMAT_VERSION,
        "created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "command": command,
        "study": plan.study.model_dump(mode="json"),
        "seed": plan.study.seed,
        "planned_runs": len(plan.tasks),
        "notes": [*assumptions, *plan.notes],
        "versions": versions,
        "machine": f"{platform.system()} {platform.release()}, {platform.machine()}, {os.cpu_count()} cores",
        "datapath": None,
        "default_buffer_seconds": _default_buffers() if plan.emulated else None,
        "rule_files": plan.sources,
        "rule_paths": {name: str(Path(name).absolute()) for name in plan.sources},
        "scenario": plan.scenario.to_dict(),
    }
