"""All that the agent knows of a sender, and the receiver of a sink."""

import contextlib
import socket
from abc import ABC, abstractmethod
from typing import ClassVar

from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.briefs import FlowBrief
from fairwire.protocol.counters import Clock, ReceiverCounters


class Sender(ABC):
    """Puts one flow's bytes on the wire. Times are seconds into the run, and bytes are whole frames'."""

    def __init__(self, flow: FlowBrief, pacing_seconds: float, sequence: int) -> None:
        self.flow, self.pacing_seconds, self.sequence = flow, pacing_seconds, sequence
        self.owed = self.sent = 0.0  # since the agent last took them
        # A blocking socket would slow to the link's rate by itself.
        self.datagrams = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.datagrams.bind(("", wire.FIRST_FLOW_PORT + flow.number))
        self.datagrams.connect((flow.target, wire.DATA_PORT))

    def probe(self) -> None:
        """Send the datagram that proves the path before a run."""
        with contextlib.suppress(OSError):
            self.datagrams.send(wire.DATA.pack(wire.VERSION, 0, self.flow.number, 0, 0))

    @abstractmethod
    def set_rate(self, bytes_per_second: float, now: float) -> None:
        """0 stops the flow."""

    @abstractmethod
    def send(self, now: float) -> float:
        """Send what has come due, and return the time at which there will be more."""


class Sink(ABC):
    """Counts one kind of flow, on every receiving host."""

    pause: ClassVar[float]  # the longest that it may be left unread

    def __init__(self, edges: Array, counters: ReceiverCounters, clock: Clock) -> None:
        self.edges, self.counters, self.clock = edges, counters, clock

    @abstractmethod
    def listen(self, flows: list[int]) -> None:
        """Open sockets for the flows that end on one host. It is called in that host's namespace."""

    @abstractmethod
    def read(self) -> None:
        """Count all that has arrived."""
