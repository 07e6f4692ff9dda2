"""Arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fairwire.fairness.errors import InputError

from . import output


def option(text: str, metavar: str | None = None, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def flag(name: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel, show_default=False)


IMPORTS = "Importing a network"
PACKETS = "On packets"
Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, a bundled name, or what `import` reads.",
        show_default=False,
    ),
]
Alpha = Annotated[str, option("From 0 to inf; 1 by default.", "A")]
Param = Annotated[list[str] | None, option("A rule's parameter; may be repeated.", "K=V")]
Json = Annotated[bool, flag("--json", "Print JSON.")]
Seed = Annotated[int | None, option("For random flows and faults; 1 by default.", "S")]
Flows = Annotated[
    str | None, option("N random pairs, all-pairs, gravity, gravity:N or a file.", "WHICH", panel=IMPORTS)
]
Capacity = Annotated[str | None, option("For links that have none.", "RATE", panel=IMPORTS)]
Geographic = Annotated[bool, flag("--geographic-delay", "Take delay from coordinates.", IMPORTS)]
Topo = Annotated[str | None, option("A Mininet topology, such as tree,depth=2.", "SPEC", panel=IMPORTS)]
Custom = Annotated[
    Path | None, option("Run a Mininet script, or a file with a Topo class.", "FILE", panel=IMPORTS)
]
Routing = Annotated[str | None, option("shortest (the default), ecmp, multipath or multipath:K.", "KIND")]
Loads = Annotated[str | None, option("declared or measured; chosen to suit the rule by default.", "KIND")]
Encoding = Annotated[str | None, option("Of files that are not Unicode, such as cp1251.", "NAME")]
Scale = Annotated[
    str | None, option("Divide rates by this on the wire; chosen to suit by default.", "X", panel=PACKETS)
]
Dilation = Annotated[
    str | None,
    option(
        "Run this many times slower than the scenario's time; chosen to suit by default.", "K", panel=PACKETS
    ),
]
Controller = Annotated[str | None, option("os-ken (the default) or ryu.", "NAME", panel=PACKETS)]
Datapath = Annotated[str | None, option("auto (the default), kernel or userspace.", "KIND", panel=PACKETS)]


def parameters(given: list[str] | None) -> dict[str, Any]:
    found = {}
    for item in given or []:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"--param takes KEY=VALUE, like constants=paper; not {item!r}")
        if key in found:
            raise InputError(f"--param {key} is given twice; to sweep it, write {key}=A,B")
        found[key] = value
    return found


def scenario_from(source: str, given: dict[str, Any], note: Callable[[str], object] = output.note) -> Any:
    """Load `source` with the import options among a command's arguments."""
    from fairwire.topologies import load

    keys = ("flows", "seed", "capacity", "geographic_delay", "topo", "custom", "encoding", "routing")
    return load(source, note=note, **{key: given[key] for key in keys if given[key] is not None})
