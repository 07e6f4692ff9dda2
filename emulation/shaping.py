"""Capacity, queue, delay and loss of each directed link, set with tc and read back.

A link has up to three qdiscs, each inside the one before: netem for delay and loss (handle 2:), the tbf
shaper for capacity (handle 1:), and one that manages the queue (handle 3:).
"""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.controller.routes import HOST_PORT
from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Mask
from fairwire.hosts.queues import QueueReader
from fairwire.protocol.wire import MAX_FRAME
from fairwire.topologies.model import LEAST_QUEUE_FRAMES, Link
from fairwire.topologies.timeline import Phase

from . import aqm, impairments
from .messages import NetworkConfig
from .processes import command, ip_batch, tc_batch

# A wire has no burst. The shaper needs this much, or its timer's lateness would cost it capacity.
BURST_SECONDS = 0.001
BURST_FRAMES = 2
# A slow machine's kernel may leave the shaper waiting until all of a round's work is done.
SLOW_BURST_SECONDS = 0.08
MASK_BITS = 32  # processors that one word of a mask in /sys stands for
MAX_BYTES = 1 << 30  # of a burst or a queue


def default_burst_seconds(period_factor: float) -> float:
    """Return how late a shaper may be without losing capacity, on a machine with this `period_factor`."""
    is_slow = period_factor > 1
    return SLOW_BURST_SECONDS if is_slow else BURST_SECONDS


def buffers(
    link: Link, bytes_per_second: float, scale: float, dilation: float = 1.0, period_factor: float = 1.0
) -> tuple[int, int]:
    """Return the bytes of a link's burst and of its queue, when it has this rate on the wire.

    A scale shrinks them, and a dilation does not.
    """
    scenario_capacity = bytes_per_second * 8 * scale * dilation

    burst_seconds = default_burst_seconds(period_factor)
    if link.burst:
        burst_seconds = link.burst.seconds(scenario_capacity) * dilation
    burst_bytes = max(burst_seconds * bytes_per_second, BURST_FRAMES * MAX_FRAME)
    burst_bytes = min(round(burst_bytes), MAX_BYTES)

    least_queue_frames = 1 if link.queue else LEAST_QUEUE_FRAMES
    queue_seconds = link.queue_seconds(scenario_capacity) * dilation
    queue_bytes = max(queue_seconds * bytes_per_second, least_queue_frames * MAX_FRAME)
    queue_bytes = min(round(queue_bytes), MAX_BYTES)
    return burst_bytes, queue_bytes


class Shapers:
    """The qdiscs of all links. Every list here has an entry for each directed link, by its number."""

    def __init__(
        self,
        ports: list[str],
        queue_devices: list[str],
        network_config: NetworkConfig,
        has_netem: Mask,
    ) -> None:
        """The links have no qdiscs until `set` is called.

        Each link sends from one of `ports`, and has its queue on one of `queue_devices`. Those that are
        marked in `has_netem` get their delay and loss from it.
        """
        self.ports = ports
        self.queue_devices = queue_devices
        self.bytes_per_second = np.zeros(len(ports), int)  # on the wire; 0 where there is no shaper
        self.queues = QueueReader(queue_devices)
        self._scale = network_config.scale
        self._dilation = network_config.dilation
        self._period_factor = network_config.period_factor
        self._down: frozenset[int] = frozenset()
        self._graph = network_config.timeline.graph
        self._links = [directed.link for directed in self._graph.links]
        self._has_netem = has_netem
        self._netem_as_set: dict[int, impairments.Impairment] = {}

    def empty(self, phase: Phase) -> None:
        """Set the links for a new run. What the last run left in a queue could take minutes to drain."""
        queued_bytes = self.queues.read().bytes
        filled = np.flatnonzero(queued_bytes).tolist()
        tc_batch([f"qdisc del dev {self.queue_devices[number]} root" for number in filled])
        for number in filled:
            self._netem_as_set.pop(number, None)
        self.bytes_per_second[filled] = 0
        self.set(phase)

    def set(self, phase: Phase) -> None:
        """Give the links a phase's capacities, delays, losses and states.

        The links are changed in place, so that queued packets stay.
        """
        down = phase.down
        exact_rates = phase.capacity / self._scale / self._dilation / 8
        bytes_per_second = np.round(exact_rates).astype(int)
        changed = np.flatnonzero(bytes_per_second != self.bytes_per_second).tolist()
        tc_lines = self._netem_commands(phase)
        for number in changed:
            if number in self._graph.traces:  # its delay line has its queue
                continue
            tc_lines += self._shaper_commands(number, bytes_per_second[number])
        tc_batch(tc_lines)

        ip_lines = []
        for number in down.symmetric_difference(self._down):
            state = "down" if number in down else "up"
            ip_lines.append(f"link set {self.ports[number]} {state}")
        if ip_lines:
            ip_batch(ip_lines)

        self.bytes_per_second = bytes_per_second
        self._down = down

    def check(self) -> None:
        """Raise RunError if a link has lost its shaping."""
        listing = command(["tc", "-j", "qdisc", "show"])
        qdiscs_by_device: dict[str, dict[str, Any]] = {}
        for qdisc in json.loads(listing):
            qdiscs_by_kind = qdiscs_by_device.setdefault(qdisc["dev"], {})
            qdiscs_by_kind[qdisc["kind"]] = qdisc

        for number, device in enumerate(self.queue_devices):
            qdiscs_by_kind = qdiscs_by_device.get(device, {})
            if not self._is_as_set(number, qdiscs_by_kind):
                link = self._links[number]
                raise RunError(
                    f"the link from {link.source!r} to {link.target!r} is not shaped as it was set"
                )

    def _is_as_set(self, number: int, qdiscs_by_kind: dict[str, Any]) -> bool:
        """Return whether the qdiscs that tc has listed for a link are those that it was given."""
        if number in self._graph.traces:
            return True
        if "tbf" not in qdiscs_by_kind:
            return False
        shaper_options = qdiscs_by_kind["tbf"].get("options", {})
        if shaper_options.get("rate") != self.bytes_per_second[number]:
            return False
        lists_netem = "netem" in qdiscs_by_kind
        if lists_netem != self._has_netem[number]:
            return False
        aqm_kind = self._links[number].aqm
        return not aqm_kind or aqm_kind in qdiscs_by_kind

    def _netem_commands(self, phase: Phase) -> list[str]:
        """Return the `tc` commands that bring netem up to date, and note what they will set."""
        wanted = impairments.of_links(self._graph, phase, self._dilation)
        lines = []
        for number in np.flatnonzero(self._has_netem).tolist():
            impairment = wanted[number]
            if self._netem_as_set.get(number) != impairment:
                lines.append(
                    f"qdisc replace dev {self.queue_devices[number]} root handle 2: {impairment.netem()}"
                )
                self._netem_as_set[number] = impairment
        return lines

    def _shaper_commands(self, number: int, bytes_per_second: int) -> list[str]:
        """Return the `tc` commands that give a link this rate, and a queue to suit it."""
        link = self._links[number]
        burst_bytes, queue_bytes = buffers(
            link, bytes_per_second, self._scale, self._dilation, self._period_factor
        )
        replace = f"qdisc replace dev {self.queue_devices[number]}"
        place = "parent 2:1" if self._has_netem[number] else "root"
        shaper = f"tbf rate {bytes_per_second * 8}bit burst {burst_bytes} limit {queue_bytes}"
        lines = [f"{replace} {place} handle 1: {shaper}"]
        if link.aqm:
            manager = aqm.qdisc(link.aqm, bytes_per_second, queue_bytes, self._dilation)
            lines.append(f"{replace} parent 1:1 handle 3: {manager}")
        elif link.queue and link.queue.unit == "packets":
            queue_frames = max(round(queue_bytes / MAX_FRAME), 1)
            lines.append(f"{replace} parent 1:1 handle 3: pfifo limit {queue_frames}")
        return lines


def detach_queues(ports: list[str]) -> list[str]:
    """Give each port an ifb device to queue on, and return those, or the ports if the kernel has no ifb.

    The userspace switch sends through one socket, and a frame counts against that socket's buffer while it is
    queued. Without root, all queues together would hold only 184 frames on a stock kernel. The switch also
    throws away the rest of a batch when a full queue refuses one frame, and nothing counts those. A frame
    that is redirected to an ifb device is a copy, which belongs to no socket and is never refused.
    """
    devices = [f"queue{number}" for number in range(len(ports))]
    # The first port shows whether this kernel can do it.
    try:
        _redirect(ports[:1], devices[:1])
    except RunError:
        return ports
    _redirect(ports[1:], devices[1:])
    keep_frames_in_order(from_hosts_too=False)
    return devices


def keep_frames_in_order(from_hosts_too: bool) -> None:
    """Have the receiving end of each link take all frames of a flow on one processor, if this user may.

    An ifb device passes frames on from whichever processor it is on, and so does the kernel's switch. Each
    processor has a backlog of its own, so one frame in some thousands would be overtaken. The kernel's switch
    also forwards on whichever processor a sender is on, so it needs this for frames `from_hosts_too`.
    """
    processors = sum(1 << number for number in os.sched_getaffinity(0) if number < MASK_BITS)
    for path in Path("/sys/class/net").glob("*/queues/rx-0/rps_cpus"):
        device = path.parts[-4]
        is_a_hosts_port = device.endswith(f"-eth{HOST_PORT}")
        if from_hosts_too or not is_a_hosts_port:
            with contextlib.suppress(OSError):
                path.write_text(f"{processors:x}")


def _redirect(ports: list[str], devices: list[str]) -> None:
    """Make an ifb device for each port, and send all that leaves the port through it."""
    ip_batch([f"link add name {device} up type ifb" for device in devices])
    lines = []
    for port, device in zip(ports, devices, strict=True):
        action = f"action mirred egress redirect dev {device}"
        lines.append(f"qdisc add dev {port} clsact")
        lines.append(f"filter add dev {port} egress u32 match u32 0 0 {action}")
    tc_batch(lines)
