"""The `topology.json` of the P4 tutorials, and the `p4app.json` of p4-utils, which holds such a topology.

A link is its two ends, and then either a delay and Mbit/s or a table of Mininet's parameters:

    {
        "hosts": {"h1": {}, "h2": {}},
        "switches": {"s1": {}},
        "links": [["h1", "s1-p1", "5ms", 10], ["h2", "s1-p2", {"bw": 20}]]
    }
"""

import re
from typing import Any

from fairwire.fairness.errors import InputError

from .attributes import is_number
from .draft import Draft
from .input_file import InputFile
from .mininet_files import Interface, add_links
from .unused_shaping import note_unused_shaping

# The port after a switch's name: "-p2" in "s1-p2".
_PORT = re.compile(r"-p\d+$")


def is_p4(file: InputFile) -> bool:
    """Tell whether the file is JSON with switches, and with links that are lists."""
    if not file.is_json():
        return False
    topology = _topology(file)
    links = topology.get("links")
    return (
        "switches" in topology and isinstance(links, list) and any(isinstance(link, list) for link in links)
    )


def read_p4(file: InputFile) -> Draft:
    """Read the network that the tutorials' scripts would build in Mininet."""
    topology = _topology(file)
    draft = file.new_draft()
    draft.hosts = list(topology.get("hosts", []))
    for name in [*draft.hosts, *topology["switches"], *topology.get("routers", [])]:
        draft.add_node(name)

    links = []
    for number, link in enumerate(topology["links"], 1):
        if not isinstance(link, list) or len(link) < 2:
            raise InputError(f"link {number} must be a list that begins with its two ends")
        shaping = topology.get("default", {}) | _shaping(link[2:])
        links.append([shaping | {"node": _PORT.sub("", end)} for end in link[:2]])
        if shaping.get("weight", 1) != 1:
            draft.notes.append("The links' weights are not used; routes count hops.")
    add_links(draft, links)
    note_unused_shaping(draft, file.text)
    draft.notes.append("Routes are the shortest paths; the switches' own programs and tables are not used.")
    return draft


def _topology(file: InputFile) -> dict[str, Any]:
    inner = file.json_object.get("topology")
    return inner if isinstance(inner, dict) else file.json_object


def _shaping(values: list[Any]) -> Interface:
    """Return Mininet's parameters for the values that follow a link's ends."""
    if values and isinstance(values[0], dict):
        return values[0]
    shaping = dict(zip(("delay", "bw", "weight"), values, strict=False))
    if is_number(shaping.get("delay")) and not isinstance(shaping["delay"], str):
        shaping["delay"] = f"{shaping['delay']}ms"
    return shaping
