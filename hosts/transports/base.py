"""All that the agent knows of a sender, and the receiver of a sink."""

import contextlib
import math
import socket
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from fairwire.protocol import wire
from fairwire.protocol.configs import ArrivalConfig, FlowConfig
from fairwire.protocol.updates import NewTransfer

from .. import linux
from ..tally import Tally

READS_PER_BUFFER = 5
SHORTEST_PAUSE = 0.001


class Inside(NamedTuple):
    """What the kernel says of a flow's TCP."""

    rtt: float = math.nan  # seconds
    window: float = math.nan  # segments
    retransmits: float = 0  # since it was last asked


class Sender(ABC):
    """Puts one flow's bytes on the wire. Times are seconds into the run, and bytes are whole frames'."""

    port: ClassVar[int] = wire.DATA_PORT

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        self.flow, self.pacing_seconds, self.sequence = flow, pacing_seconds, sequence
        self.rate = 0.0  # at which it means to send
        self.ceiling = math.inf  # of its narrowest link, once the prices have told it
        self.owed = self.sent = 0.0  # since the agent last took them
        # A blocking socket would slow to the link's rate by itself.
        self.datagrams = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.datagrams.bind(("", wire.FIRST_FLOW_PORT + flow.number))
        self.datagrams.connect((flow.target, self.port))

    def probe(self) -> None:
        """Send the datagram that proves the path before a run."""
        with contextlib.suppress(OSError):
            probe = wire.DATA.pack(wire.VERSION, 0, self.flow.number, 0, 0)
            self.datagrams.sendto(probe, (self.flow.target, wire.DATA_PORT))

    @abstractmethod
    def set_rate(self, bytes_per_second: float, now: float) -> None:
        """For a channel, that of each transfer. 0 stops the flow."""

    @abstractmethod
    def send(self, now: float) -> float:
        """Send what has come due, and return the time at which there will be more."""

    def add(self, transfer: NewTransfer, now: float) -> None:
        raise NotImplementedError("an endless flow takes no transfers")

    def inside(self) -> Inside:
        return Inside()


class Sink(ABC):
    """Counts one kind of flow, on every receiving host."""

    longest_pause: ClassVar[float]

    def __init__(self, tally: Tally) -> None:
        self.tally, self.counters = tally, tally.counters
        self.alarms: list[int] = []  # files that become readable when it must be read at once
        self.pause = self.longest_pause  # the longest that it may be left unread
        self._drops = 0

    def keep_up_with(self, sock: socket.socket) -> None:
        """Read often enough for this socket's buffer, which without root may be small."""
        frames = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) / wire.FRAME_CHARGE
        filling = frames / self.tally.config.frames_per_second
        self.pause = max(min(self.pause, filling / READS_PER_BUFFER), SHORTEST_PAUSE)

    def count_drops(self, sockets: list[socket.socket]) -> None:
        """Count the packets that have found one of these sockets full."""
        drops = sum(map(linux.drops, sockets))
        self.counters.drops[0] += drops - self._drops
        self._drops = drops

    def on_alarm(self) -> None:
        """Read what cannot wait."""
        self.read()

    @abstractmethod
    def listen(self, flows: dict[int, ArrivalConfig]) -> None:
        """Open sockets for the flows that end on one host. It is called in that host's namespace."""

    @abstractmethod
    def read(self) -> None:
        """Count all that has arrived."""
