"""The networks that come with the topohub package, by names such as "sndlib/abilene"."""

from functools import cache
from pathlib import Path

from fairwire.fairness.errors import InputError, suggest

from .draft import Demand, Draft
from .edges import Edge

MBIT = 1e6  # bits


def topohub_network(key: str) -> Draft:
    """Return one of topohub's networks with its demands. The name may be in any letter case."""
    import topohub

    known = _names_by_lower_case()
    if key.lower() not in known:
        raise InputError(f"topohub has no network {key!r}; {suggest(key.lower(), known)}")
    network = topohub.get(known[key.lower()])

    _, _, name = key.rpartition("/")
    draft = Draft(name, geographic=not key.startswith("gabriel"))
    for node in network["nodes"]:
        x, y = node.get("pos", (None, None))
        draft.add_node(node["id"], node.get("name"), x, y)
    for edge in network["edges"]:
        draft.edges.append(Edge(str(edge["source"]), str(edge["target"])))

    demands = network["graph"].get("demands") or {}
    for source, mbps_by_target in demands.items():
        for target, mbps in mbps_by_target.items():
            draft.demands.append(Demand(str(source), str(target), mbps * MBIT))
    if draft.demands:
        draft.notes.append("Demands have no unit, and are read as Mbit/s.")
    return draft


@cache
def _names_by_lower_case() -> dict[str, str]:
    """Return the name of each of topohub's networks, under the same name in lower case."""
    import topohub

    folder = Path(topohub.__file__).parent / "data"
    names = {}
    for path in folder.rglob("*.json"):
        name = path.relative_to(folder).with_suffix("").as_posix()
        names[name.lower()] = name
    return names
