"""Capacity, queue, delay and loss of each directed link, set with tc and read back.

Buffers are sized in time, and generously: shared machines stall for tens of milliseconds.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME
from fairwire.topologies.model import Link

from .processes import command

BURST_SECONDS = 0.06
QUEUE_SECONDS = 0.2
MAX_BYTES = 1 << 30


class Queues(NamedTuple):
    """By directed link."""

    seconds: Array  # that the backlog takes to send
    packets: Array  # sent so far
    drops: Array


def buffers(link: Link, bytes_per_second: float) -> tuple[int, int]:
    """The bytes of the burst and of the queue."""
    burst = max(min(BURST_SECONDS, link.queue or 1) * bytes_per_second, 2 * MAX_FRAME)
    queue = (
        link.queue * bytes_per_second if link.queue else max(QUEUE_SECONDS * bytes_per_second, 4 * MAX_FRAME)
    )
    return min(round(burst), MAX_BYTES), min(round(queue), MAX_BYTES)


class Shapers:
    def __init__(self, devices: list[str], links: tuple[Link, ...], scale: float, netem: bool) -> None:
        self.devices, self.links, self.scale = devices, links, scale
        self.netem = [netem and bool(link.delay or link.loss) for link in links for _ in "ab"]
        self.rates = np.zeros(len(devices), int)  # bytes per second
        self.down: frozenset[int] = frozenset()
        # netem comes first and has no limit of its own, which would count packets that are merely delayed.
        self._tc(
            f"qdisc add dev {device} root handle 2: netem limit 10000000 "
            f"delay {links[i // 2].delay * 1e6:.0f}us loss {links[i // 2].loss * 100:.6f}%"
            for i, device in enumerate(devices)
            if self.netem[i]
        )

    def set(self, capacity: Array, down: frozenset[int]) -> None:
        """Change links in place, so that queued packets stay."""
        rates, lines = np.round(capacity / self.scale / 8).astype(int), []
        for i in np.flatnonzero(rates != self.rates):
            burst, queue = buffers(self.links[i // 2], rates[i])
            place = f"dev {self.devices[i]} {'parent 2:1' if self.netem[i] else 'root'} handle 1:"
            lines.append(f"qdisc replace {place} tbf rate {rates[i] * 8}bit burst {burst} limit {queue}")
        self._tc(lines)
        if flipped := down ^ self.down:
            states = [f"link set {self.devices[i]} {'down' if i in down else 'up'}" for i in flipped]
            command(["ip", "-batch", "-"], states)
        self.rates, self.down = rates, down

    def read(self) -> Queues:
        """Fails if a link has lost its shaping."""
        qdiscs = json.loads(command(["tc", "-s", "-j", "qdisc", "show"]))
        found = {(qdisc["dev"], qdisc["kind"]): qdisc for qdisc in qdiscs}
        rows = []
        for i, device in enumerate(self.devices):
            tbf = found.get((device, "tbf"), {})
            if tbf.get("options", {}).get("rate") != self.rates[i] or self.netem[i] != (
                (device, "netem") in found
            ):
                link = self.links[i // 2]
                raise RunError(
                    f"the link from {link.source!r} to {link.target!r} is not shaped as it was set"
                )
            rows.append((tbf["backlog"] / self.rates[i], tbf["packets"], tbf["drops"]))
        return Queues(*np.array(rows, float).T)

    def _tc(self, lines: Any) -> None:
        if lines := list(lines):
            command(["tc", "-batch", "-"], lines)
