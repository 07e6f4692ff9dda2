"""From whatever a user names to a checked scenario."""

import os
from collections.abc import Callable
from pathlib import Path

from fairwire.fairness.errors import InputError, suggest

from . import bundled
from .importers import Options, import_network
from .model import Scenario
from .text import read_toml
from .timeline import Timeline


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
            scenario = bundled.build(text, seed)
        else:
            data = read_toml(Path(text), notes, encoding)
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
    try:
        Timeline(scenario)
    except InputError as error:
        raise InputError(f"{text or topo or custom}: {error}") from None
    for assumption in dict.fromkeys(notes):
        note(assumption)
    return scenario
