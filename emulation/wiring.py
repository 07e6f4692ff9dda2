"""How the two ports of a link are joined: by a plain veth pair, or through a delay line.

A flow's own delay is one more such link, from its first switch back to that same switch.
"""

import math

import numpy as np

from fairwire.hosts import linux
from fairwire.hosts.queues import Queues
from fairwire.protocol.counters import Clock
from fairwire.protocol.wire import MAX_FRAME
from fairwire.topologies.capacity_trace import CapacityTrace
from fairwire.topologies.timeline import Phase

from . import impairments
from .delay_lines import DelayLines, LineEnds, open_end
from .impairments import Impairment
from .messages import NetworkConfig
from .processes import ChildPipe, Children, tc_batch
from .shaping import buffers
from .shared_counters import shared
from .trace_queue import TraceCounters, TracedLink, TraceQueue

DELAY_LINES = "the process of the delay lines"


class Wiring:
    """Plans the interfaces between the switches' ports, and looks after the delay lines among them.

    Call `join_link` and `join_own_delay`, carry out the commands that they return, and then call `finish`.
    """

    def __init__(self, config: NetworkConfig, has_netem: bool, daemons: Children) -> None:
        timeline = config.timeline
        self._config = config
        self._has_netem = has_netem
        self._daemons = daemons

        is_impaired = impairments.impaired(timeline, config.dilation)
        self._links_in_lines = impairments.in_delay_lines(timeline, config.dilation, lambda: has_netem)
        self.links_with_netem = is_impaired & ~self._links_in_lines

        link_count = len(timeline.graph.links)
        no_queues = Queues(packets=shared(link_count), drops=shared(link_count), bytes=shared(link_count))
        self.trace_counters = TraceCounters(no_queues, present_rate=shared(link_count, fill=np.nan))

        # Lines are numbered as the directed links are, and those of the flows' own delays follow.
        self._devices: dict[int, tuple[str, str]] = {}  # each line's entrance and exit
        self._ends: dict[int, LineEnds] = {}
        self._own_delays: dict[int, Impairment] = {}
        self._netem_commands: list[str] = []

    @property
    def method(self) -> str | None:
        """Return the name of what delays and loses packets, or None if nothing needs that."""
        methods = []
        if self.links_with_netem.any() or self._netem_commands:
            methods.append("netem")
        if self._devices:
            methods.append("delay lines")
        return " and ".join(methods) or None

    def join_link(self, forward: int, near_port: str, far_port: str) -> list[str]:
        """Return the `ip` commands that make the ports of the link whose first direction is `forward`."""
        if not self._links_in_lines[forward]:
            return [_veth(near_port, far_port)]
        forward, backward = self._config.timeline.graph.both_ways(forward)
        return self._join_by_lines(forward, backward, near_port, far_port)

    def join_own_delay(self, seconds: float, near_port: str, far_port: str) -> list[str]:
        """Return the `ip` commands that make two ports with this delay between them, in each direction."""
        impairment = Impairment(delay=seconds * self._config.dilation)
        if self._has_netem:
            for port in near_port, far_port:
                self._netem_commands.append(f"qdisc add dev {port} root {impairment.netem()}")
            return [_veth(near_port, far_port)]
        forward = len(self._links_in_lines) + len(self._own_delays)
        backward = forward + 1
        self._own_delays[forward] = impairment
        self._own_delays[backward] = impairment
        return self._join_by_lines(forward, backward, near_port, far_port)

    def finish(self) -> None:
        """Set up the interfaces, once they exist."""
        tc_batch(self._netem_commands)
        sockets = {entrance: open_end(entrance) for entrance, _ in self._devices.values()}
        for number, (entrance, exit_device) in self._devices.items():
            self._ends[number] = LineEnds(sockets[entrance], sockets[exit_device])

    def start_lines(self, phase: Phase, clock: Clock, seed: int) -> None:
        """Start the delay lines anew for a run, if there are any, so that no frame is left from the last."""
        if not self._ends:
            return

        self._daemons.end(DELAY_LINES)
        queues = {}
        for number, trace in self._config.timeline.graph.traces.items():
            queues[number] = TraceQueue(self._traced_link(number, trace), self.trace_counters)

        def work(pipe: ChildPipe) -> None:
            DelayLines(self._ends, queues, clock, pipe, seed).run()

        self._daemons.fork(DELAY_LINES, "fw-delay-lines", work, self._impairments(phase))

    def enter(self, phase: Phase) -> None:
        """Give the delay lines a phase's delays and losses."""
        if self._ends:
            self._daemons.tell(DELAY_LINES, self._impairments(phase))

    def drops(self) -> int:
        """Return how many frames the delay lines have been too slow to take in, so far."""
        return sum(linux.drops(ends.entrance) for ends in self._ends.values())

    def _traced_link(self, number: int, trace: CapacityTrace) -> TracedLink:
        """Describe a link with a trace. Its queue is that of a fixed link of the trace's mean rate."""
        config = self._config
        link = config.timeline.graph.links[number].link
        bytes_per_second = trace.mean_rate / 8 / config.scale / config.dilation
        _, most_bytes = buffers(link, bytes_per_second, config.scale, config.dilation)
        queue_bytes = float(most_bytes)
        queue_frames = math.inf
        if link.queue and link.queue.unit == "packets":
            queue_bytes = math.inf
            queue_frames = round(most_bytes / MAX_FRAME)
        return TracedLink(number, trace, config.scale, config.dilation, queue_bytes, queue_frames)

    def _impairments(self, phase: Phase) -> dict[int, Impairment]:
        """Return each line's impairment in a phase, by the line's number."""
        config = self._config
        by_link = impairments.of_links(config.timeline.graph, phase, config.dilation)
        links = np.flatnonzero(self._links_in_lines).tolist()
        return {link: by_link[link] for link in links} | self._own_delays

    def _join_by_lines(self, forward: int, backward: int, near_port: str, far_port: str) -> list[str]:
        """Note a line for each direction, and return the commands that give each port a peer for them."""
        near_peer = f"line{forward}"
        far_peer = f"line{backward}"
        self._devices[forward] = (near_peer, far_peer)
        self._devices[backward] = (far_peer, near_peer)
        return [
            _veth(near_port, near_peer),
            _veth(far_port, far_peer),
            f"link set {near_peer} up",
            f"link set {far_peer} up",
        ]


def _veth(first: str, second: str) -> str:
    """Return the `ip` command that makes two interfaces, of which each receives what the other sends."""
    return f"link add {first} type veth peer name {second}"
