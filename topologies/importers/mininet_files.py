"""Mininet's own descriptions: built-in topologies, Topo classes, scripts and MiniEdit files."""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError

from ..text import MAX_LINKS, MAX_NODES, check_count, read_bytes
from ..units import parse_fraction, parse_rate, parse_time
from .draft import Draft, Edge

RECORDER = Path(__file__).with_name("mininet_recorder.py")
PATIENCE_SECONDS = 120
End = dict[str, Any]  # an interface: its node, and how it shapes what it sends


def read_topo(spec: str | None, custom: str | Path | None) -> Draft:
    """Like `mn`, this runs the custom file. What it prints goes to standard error."""
    if custom:
        read_bytes(Path(custom))
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        command = [
            sys.executable,
            "-P",
            str(RECORDER),
            str(answer),
            str(MAX_NODES),
            str(custom or ""),
            spec or "",
        ]
        try:
            done = subprocess.run(command, input=b"", capture_output=True, timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"it has built no network after {PATIENCE_SECONDS} s") from None
        sys.stderr.write(done.stdout.decode(errors="replace"))
        if not answer.exists():
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"it ended before it built a network: {last_words or done.returncode}")
        built = json.loads(answer.read_text())
    if "error" in built:
        raise InputError(built["error"])
    draft = Draft(built["name"][:200])
    degree = Counter(end["node"] for link in built["links"] for end in link)
    others = [name for name, node in built["nodes"].items() if not node["switch"]]
    draft.hosts = [
        name for name in others if not _is_router(name, built["nodes"][name]["classes"], degree[name])
    ]
    draft.count("Nodes taken for routers, at which no flow ends", len(others) - len(draft.hosts))
    draft.count("Shell commands ignored", built["commands"])
    for name in built["nodes"]:
        draft.add_node(name)
    _add_links(draft, built["links"])
    return draft


def read_miniedit(saved: dict[str, Any], draft: Draft) -> None:
    nodes = [*saved["hosts"], *saved["switches"]]
    for node in nodes:
        draft.add_node(node["opts"]["hostname"], None, node.get("x"), -float(node.get("y", "nan")))
    draft.hosts, draft.geographic = [host["opts"]["hostname"] for host in saved["hosts"]], False
    commands = sum(key in node["opts"] for node in nodes for key in ("startCommand", "stopCommand"))
    draft.count("Shell commands ignored", commands)
    _add_links(
        draft,
        ([{**link.get("opts", {}), "node": link[end]} for end in ("src", "dest")] for link in saved["links"]),
    )


def _is_router(name: str, classes: list[str], links: int) -> bool:
    """Mininet has no class for one, so scripts make their own, or only name a host so."""
    if any(re.search(r"(?i)router|^nat$|quagga|frr", kind) for kind in classes):
        return True
    return links > 1 and ("Host" not in classes or bool(re.fullmatch(r"(?i)r\d+|rt?r?\d*|router.*", name)))


def _add_links(draft: Draft, links: Iterable[list[End]]) -> None:
    """Hosts stay nodes, because their links can be bottlenecks too."""
    assumed = Counter[str]()
    for ahead, back in links:
        check_count(len(draft.edges), MAX_LINKS, "links")
        try:
            draft.edges.append(_edge(ahead, back, assumed))
        except InputError as error:
            raise InputError(f"the link from {ahead['node']} to {back['node']}: {error}") from None
    draft.count_all(assumed)
    if any(edge.capacity or edge.reverse_capacity for edge in draft.edges):
        draft.leave_unshaped()


def _edge(ahead: End, back: End, assumed: Counter[str]) -> Edge:
    ends = ahead, back
    capacity, reverse = (parse_rate(f"{end['bw']}Mbit") if end.get("bw") else None for end in ends)
    written = [str(end.get("delay") or 0) for end in ends]
    assumed["Delays with no unit, read as µs as tc does"] += any(
        d != "0" and d[-1].isdigit() for d in written
    )
    delays = [parse_time(delay + "us" * delay[-1].isdigit()) for delay in written]
    losses = [parse_fraction(f"{end.get('loss') or 0}%") for end in ends]
    assumed["Links whose two ways differ in delay or loss, given the mean"] += (
        len({*zip(delays, losses, strict=True)}) > 1
    )
    assumed["Jitter ignored"] += any(end.get("jitter") for end in ends)
    packets = max(int(float(end.get("max_queue_size") or 0)) for end in ends)
    return Edge(
        source=ahead["node"],
        target=back["node"],
        capacity=capacity,
        reverse_capacity=reverse,
        delay=sum(delays) / 2,
        loss=sum(losses) / 2,
        queue=f"{packets} packets" if packets else None,
    )
