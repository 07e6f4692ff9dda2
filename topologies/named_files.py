"""The files that a scenario's entries name: rules, tables of sizes and traces."""

import os
from pathlib import Path
from typing import Any

from .model import Scenario
from .transfers.sizes import PUBLISHED

TRACE_KEYS = ("trace", "reverse_trace")


def find_files(data: dict[str, Any], folder: Path) -> None:
    """Point the entries of an unchecked scenario at the files in its folder, where those exist."""
    for entry in _listed_entries(data):
        for written_key, value in entry.items():
            if _names_a_file(written_key.strip().lower(), value) and os.path.isfile(folder / value):
                entry[written_key] = str(folder / value)


def as_stored(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's data as a folder of results holds it, where each trace is the folder's own copy."""
    data = scenario.to_dict()
    for link, entry in zip(scenario.links, data["links"], strict=True):
        for key in TRACE_KEYS:
            if key in entry:
                entry[key] = getattr(link, key).stored_path
    return data


def from_stored(data: dict[str, Any], folder: Path, origin: str) -> Scenario:
    """Return the scenario whose data `as_stored` gave to this folder. An error starts with `origin`."""
    links = data.get("links")
    if isinstance(links, list):
        data = {**data, "links": [dict(link) if isinstance(link, dict) else link for link in links]}
        find_files({"links": data["links"]}, folder)
    return Scenario.from_dict(data, origin)


def _listed_entries(data: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the tables in all of an unchecked scenario's lists, such as its flows and its workloads."""
    entries = []
    for value in data.values():
        if isinstance(value, list):
            entries += [entry for entry in value if isinstance(entry, dict)]
    return entries


def _names_a_file(key: str, value: object) -> bool:
    if not isinstance(value, str):
        return False
    if key == "rule":
        return value.endswith(".py")
    if key == "sizes":
        return value not in PUBLISHED
    return key in TRACE_KEYS
