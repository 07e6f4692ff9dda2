"""From whatever a user names to a checked scenario."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError, suggest

from . import bundled
from .importers import Options, import_network
from .model import Scenario
from .text import read_toml
from .timeline import Timeline
from .transfers.sizes import PUBLISHED


def load(
    source: str | Path = "",
    *,
    flows: int | str | Path | None = None,
    seed: int = 1,
    capacity: str | None = None,
    geographic_delay: bool = False,
    topo: str | None = None,
    custom: str | Path | None = None,
    encoding: str | None = None,
    routing: str | None = None,
    note: Callable[[str], object] = lambda assumption: None,
) -> Scenario:
    """Load a scenario file, a bundled scenario, or anything that `fairwire import` reads.

    The other arguments are those of `fairwire import`. `note` is told each assumption, once.
    """
    text, notes = str(source), list[str]()
    if bool(text) == bool(topo or custom):
        raise InputError("name one network: a file, a bundled scenario (see `fairwire list`), or --topo")
    is_file = os.path.exists(text) and not os.path.isdir(text)
    is_bundled = not is_file and text.split(",")[0] in bundled.names()
    if is_bundled or text.lower().endswith(".toml"):
        if flows is not None or capacity or geographic_delay:
            raise InputError(
                f"{text} has its own flows and links; --flows, --capacity and the like are for imports"
            )
        if is_bundled:
            scenario = bundled.build(text, seed, free=routing is not None)
        else:
            data = _find_files(read_toml(Path(text), notes, encoding), Path(text).parent)
            named = any(key.strip().lower() == "name" for key in data)
            scenario = Scenario.from_dict(data if named else {"name": Path(text).stem, **data}, text)
    elif is_file or topo or custom or text.startswith("topohub:"):
        options = Options(
            flows=None if flows is None else str(flows),
            seed=seed,
            capacity=capacity,
            geographic_delay=geographic_delay,
            topo=topo,
            custom=custom,
            encoding=encoding,
        )
        scenario = import_network(text, options, notes)
    else:
        raise InputError(
            f"{text}: no such file or bundled scenario; {suggest(text.split(',')[0], bundled.names())}"
        )
    scenario = scenario.with_routing(routing)
    try:
        Timeline(scenario)
    except InputError as error:
        raise InputError(f"{text or topo or custom}: {error}") from None
    for assumption in dict.fromkeys(notes):
        note(assumption)
    return scenario


def _find_files(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A rule or a table of sizes that a scenario names is looked for beside the scenario first."""
    entries = (entry for part in data.values() if isinstance(part, list) for entry in part)
    for entry in (entry for entry in entries if isinstance(entry, dict)):
        for key, value in entry.items():
            named = (
                isinstance(value, str) and key.strip().lower() in ("rule", "sizes") and value not in PUBLISHED
            )
            if named and (key.strip().lower() == "sizes" or value.endswith(".py")):
                entry[key] = str(folder / value) if os.path.isfile(folder / value) else value
    return data
