"""Mininet's own descriptions: built-in topologies, Topo classes and MiniEdit files."""

import json
import runpy
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError, suggest

from ..text import MAX_LINKS, MAX_NODES, check_count, read_bytes
from ..units import parse_fraction, parse_rate, parse_time
from .draft import Draft, Edge

FRAME_BITS = 1514 * 8
Options = dict[str, Any]


def read_topo(spec: str | None, custom: str | Path | None) -> Draft:
    """Build a topology as `mn --custom FILE --topo SPEC` would. Like `mn`, this runs the custom file."""
    import setuptools  # noqa: F401  (it supplies the distutils that Mininet imports)
    from mininet import topo, topolib
    from mininet.util import splitArgs

    known = {"minimal": topo.MinimalTopo, "linear": topo.LinearTopo, "single": topo.SingleSwitchTopo}
    known |= {"reversed": topo.SingleSwitchReversedTopo, "tree": topolib.TreeTopo, "torus": topolib.TorusTopo}
    add_node = topo.Topo.addNode

    def bounded(self: Any, name: str, **options: Any) -> Any:
        check_count(len(self.g.node) + 1, MAX_NODES, "nodes")
        return add_node(self, name, **options)

    topo.Topo.addNode = bounded
    try:
        own: Options = {}
        if custom:
            read_bytes(Path(custom))
            found = runpy.run_path(str(custom), run_name="custom")
            classes = {k: v for k, v in found.items() if isinstance(v, type) and v.__module__ == "custom"}
            classes = {k: v for k, v in classes.items() if issubclass(v, topo.Topo)}
            own = found.get("topos") or classes
            known |= classes | own
        if not spec and len(own) != 1:
            raise InputError(f"say which topology with --topo; {suggest('', own)}")
        name, arguments, options = splitArgs(spec or next(iter(own)))
        if name not in known:
            raise InputError(f"unknown topology {name!r}; {suggest(name, known)}")
        built = known[name](*arguments, **options)
        draft = Draft(name, hosts=list(built.hosts()))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"it cannot be built: {type(error).__name__}: {error}") from None
    finally:
        topo.Topo.addNode = add_node
    for node in built.nodes():
        draft.add_node(node)
    _add_links(draft, built.links(sort=True, withInfo=True))
    return draft


def read_miniedit(text: str, draft: Draft) -> None:
    try:
        saved = json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    nodes = [*saved["hosts"], *saved["switches"]]
    for node in nodes:
        draft.add_node(node["opts"]["hostname"], None, node.get("x"), -float(node.get("y", "nan")))
    draft.hosts, draft.geographic = [host["opts"]["hostname"] for host in saved["hosts"]], False
    commands = sum(key in node["opts"] for node in nodes for key in ("startCommand", "stopCommand"))
    draft.count("Shell commands ignored", commands)
    _add_links(draft, ((link["src"], link["dest"], link.get("opts", {})) for link in saved["links"]))


def _add_links(draft: Draft, links: Iterable[tuple[str, str, Options]]) -> None:
    """Hosts stay nodes, because their links can be bottlenecks too."""
    assumed = Counter[str]()
    for a, b, options in links:
        check_count(len(draft.edges), MAX_LINKS, "links")
        ahead, back = ({**options, **options.get(side, {})} for side in ("params1", "params2"))
        if options.get("node1", a) != a:
            ahead, back = back, ahead
        capacity, reverse = (
            parse_rate(f"{side['bw']}Mbit") if side.get("bw") else None for side in (ahead, back)
        )
        delay = str(ahead.get("delay") or 0)
        if delay != "0" and delay[-1].isdigit():
            assumed["Delays with no unit, read as µs as tc does"] += 1
            delay += "us"
        edge = Edge(
            a,
            b,
            capacity or reverse,
            reverse,
            parse_time(delay),
            parse_fraction(f"{ahead.get('loss') or 0}%"),
        )
        if capacity and ahead.get("max_queue_size"):
            assumed["Queues in packets, turned into the time that full frames take"] += 1
            edge.queue = f"{float(ahead['max_queue_size']) * FRAME_BITS / capacity:.3g}s"
        assumed["Jitter ignored"] += bool(ahead.get("jitter"))
        draft.edges.append(edge)
    if total := sum(edge.capacity or 0 for edge in draft.edges):
        for edge in draft.edges:
            assumed["Unshaped links, given the sum of all other speeds"] += not edge.capacity
            edge.capacity = edge.capacity or total
    for what, number in assumed.items():
        draft.count(what, number)
