"""Mininet's own descriptions: built-in topologies, Topo classes, scripts and MiniEdit files."""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError

from ..text import MAX_LINKS, MAX_NODES, check_count, read_bytes
from ..units import parse_fraction, parse_rate, parse_time
from .draft import MAX_NAME_LENGTH, Assumptions, Draft
from .edges import Edge
from .input_file import InputFile
from .unused_shaping import note_unused_shaping

RECORDER = Path(__file__).with_name("mininet_recorder.py")
PATIENCE_SECONDS = 120  # how long a script may take to build its network

# The name of a router's class: "LinuxRouter", "NAT", "QuaggaHost" or "FRRNode".
_ROUTER_CLASS = re.compile(r"(?i)router|^nat$|quagga|frr")
# The name of a router: "r1", "rt2", "rtr" or "router_a".
_ROUTER_NAME = re.compile(r"(?i)r\d+|rt?r?\d*|router.*")

Interface = dict[str, Any]  # one end of a link: its `node`, and how it shapes what it sends


def read_topo(spec: str | None, custom: str | Path | None) -> Draft:
    """Return the network that `mn --custom CUSTOM --topo SPEC` would build. Like `mn`, this runs the file."""
    script_text = read_bytes(Path(custom)).decode(errors="replace") if custom else ""
    network = _run_recorder(spec, custom)
    if "error" in network:
        raise InputError(network["error"])
    draft = Draft(network["name"][:MAX_NAME_LENGTH], notes=network["notes"])
    _choose_hosts(draft, network)
    draft.count("Shell commands ignored", network["commands"])
    note_unused_shaping(draft, script_text, network["configuring_lines"])
    for name in network["nodes"]:
        draft.add_node(name)
    add_links(draft, network["links"])
    return draft


def is_miniedit(file: InputFile) -> bool:
    return file.is_json() and "hosts" in file.json_object


def read_miniedit(file: InputFile) -> Draft:
    """Read the JSON that Mininet's graphical editor saves."""
    saved = file.json_object
    draft = file.new_draft()
    draft.geographic = False

    commands = 0
    for node in [*saved["hosts"], *saved["switches"]]:
        name = node["opts"]["hostname"]
        screen_y = float(node.get("y", "nan"))  # which grows downwards
        draft.add_node(name, x=node.get("x"), y=-screen_y)
        for key in ("startCommand", "stopCommand"):
            if key in node["opts"]:
                commands += 1
    draft.hosts = [host["opts"]["hostname"] for host in saved["hosts"]]
    draft.count("Shell commands ignored", commands)
    note_unused_shaping(draft, file.text)

    links = []
    for link in saved["links"]:
        shaping = link.get("opts", {})
        source = {**shaping, "node": link["src"]}
        target = {**shaping, "node": link["dest"]}
        links.append([source, target])
    add_links(draft, links)
    return draft


def _run_recorder(spec: str | None, custom: str | Path | None) -> dict[str, Any]:
    """Run `mininet_recorder.py`, and return its answer. What the script prints goes to standard error."""
    with tempfile.TemporaryDirectory() as folder:
        answer_path = Path(folder, "answer.json")
        command = [
            sys.executable,
            "-P",  # keeps the recorder's own folder off the script's import path
            str(RECORDER),
            str(answer_path),
            str(MAX_NODES),
            str(custom or ""),
            spec or "",
        ]
        try:
            process = subprocess.run(command, input=b"", capture_output=True, timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"it has built no network after {PATIENCE_SECONDS} s") from None
        sys.stderr.write(process.stdout.decode(errors="replace"))
        if not answer_path.exists():
            error_output = process.stderr.decode(errors="replace").strip()
            _, _, last_line = error_output.rpartition("\n")
            raise InputError(f"it ended before it built a network: {last_line or process.returncode}")
        return json.loads(answer_path.read_text())


def _choose_hosts(draft: Draft, network: dict[str, Any]) -> None:
    """Let flows end at each recorded node that is neither a switch nor a router."""
    link_counts = Counter[str]()
    for link in network["links"]:
        for interface in link:
            link_counts[interface["node"]] += 1
    routers = 0
    for name, node in network["nodes"].items():
        if node["switch"]:
            continue
        if _is_router(name, node["classes"], link_counts[name]):
            routers += 1
        else:
            draft.hosts.append(name)
    draft.count("Nodes taken for routers, at which no flow ends", routers)


def _is_router(name: str, classes: list[str], link_count: int) -> bool:
    """Guess whether a node is a router.

    Mininet has no class for one, so scripts make their own, or only give a host a router's name.
    """
    if any(_ROUTER_CLASS.search(class_name) for class_name in classes):
        return True
    if link_count < 2:
        return False
    return "Host" not in classes or bool(_ROUTER_NAME.fullmatch(name))


def add_links(draft: Draft, links: list[list[Interface]]) -> None:
    """Add an edge for each pair of interfaces. Hosts stay nodes, since their links can be bottlenecks too."""
    assumptions = Assumptions()
    for source, target in links:
        check_count(len(draft.edges), MAX_LINKS, "links")
        try:
            draft.edges.append(_edge_between(source, target, assumptions))
        except InputError as error:
            raise InputError(f"the link from {source['node']} to {target['node']}: {error}") from None
    draft.count_all(assumptions)
    if any(edge.capacity or edge.reverse_capacity for edge in draft.edges):
        draft.leave_unshaped()


def _edge_between(source: Interface, target: Interface, assumptions: Assumptions) -> Edge:
    """Return the edge for two interfaces, with their mean delay and loss and the longer of their queues."""
    capacity = _capacity(source)
    reverse_capacity = _capacity(target)

    has_bare_delay = _has_bare_delay(source) or _has_bare_delay(target)
    assumptions.record("Delays with no unit, read as µs as tc does", has_bare_delay)
    delay = _delay(source)
    reverse_delay = _delay(target)
    loss = _loss(source)
    reverse_loss = _loss(target)
    directions_differ = delay != reverse_delay or loss != reverse_loss
    assumptions.record("Links whose two ways differ in delay or loss, given the mean", directions_differ)

    has_jitter = bool(source.get("jitter") or target.get("jitter"))
    assumptions.record("Jitter ignored", has_jitter)
    queue_packets = max(_queue_packets(source), _queue_packets(target))
    return Edge(
        source=source["node"],
        target=target["node"],
        capacity=capacity,
        reverse_capacity=reverse_capacity,
        delay=(delay + reverse_delay) / 2,
        loss=(loss + reverse_loss) / 2,
        queue=f"{queue_packets} packets" if queue_packets else None,
    )


def _capacity(interface: Interface) -> float | None:
    """Return the bit/s that an interface may send, or None if it has no limit."""
    mbps = interface.get("bw")
    if not mbps:
        return None
    return parse_rate(f"{mbps}Mbit")


def _has_bare_delay(interface: Interface) -> bool:
    """Tell whether an interface has a delay that is written with no unit."""
    written = str(interface.get("delay") or 0)
    return written != "0" and written[-1].isdigit()


def _delay(interface: Interface) -> float:
    """Return an interface's delay in seconds. A bare number is read as microseconds, as tc reads it."""
    written = str(interface.get("delay") or 0)
    if written[-1].isdigit():
        written += "us"
    return parse_time(written)


def _loss(interface: Interface) -> float:
    """Return an interface's loss, from 0 to 1."""
    percent = interface.get("loss") or 0
    return parse_fraction(f"{percent}%")


def _queue_packets(interface: Interface) -> int:
    """Return the length of an interface's queue, or 0 if it is not given."""
    return int(float(interface.get("max_queue_size") or 0))
