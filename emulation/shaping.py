"""Capacity, queue, delay and loss of each directed link, set with tc and read back."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME
from fairwire.topologies.model import Link

from . import aqm
from .processes import command
from .queues import QueueReader

# A wire has no burst. The shaper needs this much, or its timer's lateness would cost it capacity.
BURST_SECONDS, BURST_FRAMES = 0.001, 2
LEAST_QUEUE_FRAMES = 4  # of the default queue
MAX_BYTES = 1 << 30
UNLIMITED = "limit 10000000"  # for netem, whose limit would count packets that are merely delayed


def buffers(link: Link, bytes_per_second: float, scale: float) -> tuple[int, int]:
    """The bytes of the burst and of the queue on the wire. They shrink with the scale, to keep their time."""
    stated = bytes_per_second * 8 * scale
    burst = (link.burst.seconds(stated) if link.burst else BURST_SECONDS) * bytes_per_second
    queue = max(
        link.queue_seconds(stated) * bytes_per_second, 0 if link.queue else LEAST_QUEUE_FRAMES * MAX_FRAME
    )
    return min(round(max(burst, BURST_FRAMES * MAX_FRAME)), MAX_BYTES), min(round(queue), MAX_BYTES)


class Shapers:
    def __init__(self, devices: list[str], links: tuple[Link, ...], scale: float, netem: bool) -> None:
        self.devices, self.links, self.scale = devices, links, scale
        self.netem = [netem and bool(link.delay or link.loss) for link in links for _ in "ab"]
        self.rates = np.zeros(len(devices), int)  # bytes per second
        self.down: frozenset[int] = frozenset()
        self.queues = QueueReader(devices)
        _tc(
            f"qdisc add dev {device} root handle 2: netem {UNLIMITED} "
            f"delay {links[i // 2].delay * 1e6:.0f}us loss {links[i // 2].loss * 100:.6f}%"
            for i, device in enumerate(devices)
            if self.netem[i]
        )

    def set(self, capacity: Array, down: frozenset[int]) -> None:
        """Change links in place, so that queued packets stay."""
        rates = np.round(capacity / self.scale / 8).astype(int)
        _tc(line for i in np.flatnonzero(rates != self.rates) for line in self._shaper(int(i), rates[i]))
        if flipped := down ^ self.down:
            states = [f"link set {self.devices[i]} {'down' if i in down else 'up'}" for i in flipped]
            command(["ip", "-batch", "-"], states)
        self.rates, self.down = rates, down

    def check(self) -> None:
        """Fails if a link has lost its shaping."""
        qdiscs = json.loads(command(["tc", "-j", "qdisc", "show"]))
        found = {(qdisc["dev"], qdisc["kind"]): qdisc for qdisc in qdiscs}
        for i, device in enumerate(self.devices):
            rate = found.get((device, "tbf"), {}).get("options", {}).get("rate")
            link = self.links[i // 2]
            if (
                rate != self.rates[i]
                or self.netem[i] != ((device, "netem") in found)
                or (device, link.aqm or "tbf") not in found
            ):
                raise RunError(
                    f"the link from {link.source!r} to {link.target!r} is not shaped as it was set"
                )

    def _shaper(self, i: int, bytes_per_second: int) -> Iterator[str]:
        link, start = self.links[i // 2], f"qdisc replace dev {self.devices[i]}"
        burst, queue = buffers(link, bytes_per_second, self.scale)
        place = "parent 2:1" if self.netem[i] else "root"
        yield f"{start} {place} handle 1: tbf rate {bytes_per_second * 8}bit burst {burst} limit {queue}"
        if link.aqm:
            yield f"{start} parent 1:1 handle 3: {aqm.qdisc(link.aqm, bytes_per_second, queue)}"
        elif link.queue and link.queue.unit == "packets":
            yield f"{start} parent 1:1 handle 3: pfifo limit {max(round(queue / MAX_FRAME), 1)}"


def _tc(lines: Iterable[str]) -> None:
    if batch := list(lines):
        command(["tc", "-batch", "-"], batch)
