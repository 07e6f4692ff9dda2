"""Capacity, queue, delay and loss of each directed link, set with tc and read back."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME
from fairwire.topologies.model import LEAST_QUEUE_FRAMES, Link

from . import aqm
from .messages import NetworkConfig
from .processes import command
from .queues import QueueReader

# A wire has no burst. The shaper needs this much, or its timer's lateness would cost it capacity.
BURST_SECONDS, BURST_FRAMES = 0.001, 2
MAX_BYTES = 1 << 30
UNLIMITED = "limit 10000000"  # for netem, whose limit would count packets that are merely delayed


def buffers(link: Link, bytes_per_second: float, scale: float, dilation: float = 1.0) -> tuple[int, int]:
    """The bytes of the burst and of the queue on the wire. A scale shrinks them, and a dilation does not."""
    stated = bytes_per_second * 8 * scale * dilation
    burst_seconds = link.burst.seconds(stated) * dilation if link.burst else BURST_SECONDS
    burst = max(burst_seconds * bytes_per_second, BURST_FRAMES * MAX_FRAME)
    least_queue = MAX_FRAME if link.queue else LEAST_QUEUE_FRAMES * MAX_FRAME
    queue = max(link.queue_seconds(stated) * dilation * bytes_per_second, least_queue)
    return min(round(burst), MAX_BYTES), min(round(queue), MAX_BYTES)


class Shapers:
    def __init__(
        self, devices: list[str], queue_devices: list[str], boot: NetworkConfig, netem: bool
    ) -> None:
        """Each directed link has its port in `devices`, and its queue on one of `queue_devices`."""
        self.devices = devices
        self.queue_devices = queue_devices
        self.boot = boot
        self.links = [directed.link for directed in boot.timeline.graph.links]
        self.netem = [netem and bool(link.delay or link.loss) for link in self.links]
        self.rates = np.zeros(len(devices), int)  # bytes per second
        self.down: frozenset[int] = frozenset()
        self.queues = QueueReader(queue_devices)
        _tc(self._netem(i) for i in range(len(devices)) if self.netem[i])

    def empty(self, capacity: Array, down: frozenset[int]) -> None:
        """Set the links for a new run. What the last run left in a queue could take minutes to drain."""
        filled = np.flatnonzero(self.queues.read().bytes).tolist()
        _tc(f"qdisc del dev {self.queue_devices[i]} root" for i in filled)
        _tc(self._netem(i) for i in filled if self.netem[i])
        self.rates[filled] = 0
        self.set(capacity, down)

    def set(self, capacity: Array, down: frozenset[int]) -> None:
        """Change links in place, so that queued packets stay."""
        rates = np.round(capacity / self.boot.scale / self.boot.dilation / 8).astype(int)
        _tc(line for i in np.flatnonzero(rates != self.rates) for line in self._shaper(int(i), rates[i]))
        if flipped := down ^ self.down:
            states = [f"link set {self.devices[i]} {'down' if i in down else 'up'}" for i in flipped]
            command(["ip", "-batch", "-"], states)
        self.rates, self.down = rates, down

    def check(self) -> None:
        """Fails if a link has lost its shaping."""
        qdiscs = json.loads(command(["tc", "-j", "qdisc", "show"]))
        found = {(qdisc["dev"], qdisc["kind"]): qdisc for qdisc in qdiscs}
        for i, device in enumerate(self.queue_devices):
            rate = found.get((device, "tbf"), {}).get("options", {}).get("rate")
            link = self.links[i]
            if (
                rate != self.rates[i]
                or self.netem[i] != ((device, "netem") in found)
                or (device, link.aqm or "tbf") not in found
            ):
                raise RunError(
                    f"the link from {link.source!r} to {link.target!r} is not shaped as it was set"
                )

    def _netem(self, i: int) -> str:
        link = self.links[i]
        delay = f"delay {link.delay * self.boot.dilation * 1e6:.0f}us"
        loss = f"loss {link.loss * 100:.6f}%"
        return f"qdisc add dev {self.queue_devices[i]} root handle 2: netem {UNLIMITED} {delay} {loss}"

    def _shaper(self, i: int, bytes_per_second: int) -> Iterator[str]:
        link, start = self.links[i], f"qdisc replace dev {self.queue_devices[i]}"
        burst, queue = buffers(link, bytes_per_second, self.boot.scale, self.boot.dilation)
        place = "parent 2:1" if self.netem[i] else "root"
        yield f"{start} {place} handle 1: tbf rate {bytes_per_second * 8}bit burst {burst} limit {queue}"
        if link.aqm:
            manager = aqm.qdisc(link.aqm, bytes_per_second, queue, self.boot.dilation)
            yield f"{start} parent 1:1 handle 3: {manager}"
        elif link.queue and link.queue.unit == "packets":
            yield f"{start} parent 1:1 handle 3: pfifo limit {max(round(queue / MAX_FRAME), 1)}"


def detach_queues(ports: list[str]) -> list[str]:
    """Give each port a device of its own to queue on, and return those; the ports, if the kernel has none.

    The userspace switch sends through one socket, and a frame counts against that socket's buffer while it is
    queued. Without root, all queues together would hold only 184 frames on a stock kernel. The switch also
    throws away the rest of a batch when a full queue refuses one frame, and nothing counts those. A frame
    that is redirected to an ifb device is a copy, which belongs to no socket and is never refused.
    """
    devices = [f"queue{number}" for number in range(len(ports))]

    def redirect(port: str, device: str) -> list[str]:
        action = f"action mirred egress redirect dev {device}"
        return [f"qdisc add dev {port} clsact", f"filter add dev {port} egress u32 match u32 0 0 {action}"]

    def attach(pairs: list[tuple[str, str]]) -> None:
        command(["ip", "-batch", "-"], [f"link add name {device} up type ifb" for _, device in pairs])
        _tc(line for pair in pairs for line in redirect(*pair))

    pairs = list(zip(ports, devices, strict=True))
    try:
        attach(pairs[:1])
    except RunError:
        return ports
    attach(pairs[1:])
    return devices


def _tc(lines: Iterable[str]) -> None:
    if batch := list(lines):
        command(["tc", "-batch", "-"], batch)
