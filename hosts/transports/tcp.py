"""The kernel's TCP. Flow j connects to its own port, by which the switches route both directions."""

import math
import socket
import struct

from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.briefs import FlowBrief
from fairwire.protocol.counters import Clock, ReceiverCounters, bin_at

from .. import linux
from .base import Sender, Sink

REFILL_SECONDS = 0.005
SEGMENT = wire.MAX_FRAME - wire.TCP_HEADERS
NO_TIME_WAIT = struct.pack("ii", 1, 0)  # SO_LINGER: close with a reset
_ZEROS = memoryview(bytes(1 << 18))


class KernelTCP(Sender):
    """A connection that always has data. Its rate is only a limit."""

    def __init__(self, flow: FlowBrief, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.connection: socket.socket | None = None
        self.rate, self.owed, self.sent = 0.0, math.nan, math.nan

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        self.rate = bytes_per_second
        if self.connection and not self.rate:
            self.connection.close()
            self.connection = None

    def send(self, now: float) -> float:
        if not self.rate:
            return math.inf
        self.connection = self.connection or self._connect()
        try:
            while True:
                self.connection.send(_ZEROS)
        except BlockingIOError:
            pass
        except (ConnectionError, TimeoutError):
            self.connection.close()
            self.connection = None
        return now + REFILL_SECONDS

    def _connect(self) -> socket.socket:
        sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self.flow.transport.congestion.encode())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_TIME_WAIT)
        if math.isfinite(self.rate):
            goodput = int(self.rate * SEGMENT / wire.MAX_FRAME)
            sock.setsockopt(socket.SOL_SOCKET, linux.SO_MAX_PACING_RATE, struct.pack("Q", goodput))
        sock.connect_ex((self.flow.target, wire.FIRST_FLOW_PORT + self.flow.number))
        return sock


class StreamSink(Sink):
    """Counts payload, and adds the headers of full segments. It cannot see loss or delay."""

    pause = REFILL_SECONDS

    def __init__(self, edges: Array, counters: ReceiverCounters, clock: Clock) -> None:
        super().__init__(edges, counters, clock)
        self.servers: dict[socket.socket, int] = {}
        self.streams: dict[socket.socket, int] = {}
        self.scratch = bytearray(1 << 22)

    def listen(self, flows: list[int]) -> None:
        self.counters.binned.highest[:, flows] = self.counters.binned.delay[:, flows] = math.nan
        for flow in flows:
            server = socket.create_server(("", wire.FIRST_FLOW_PORT + flow))
            server.setblocking(False)
            self.servers[server] = flow

    def read(self) -> None:
        for server, flow in self.servers.items():
            try:
                stream, _ = server.accept()
            except (BlockingIOError, ConnectionError):
                continue
            stream.setblocking(False)
            self.streams[stream] = flow
        row, binned = bin_at(self.edges, self.clock()), self.counters.binned
        for stream, flow in list(self.streams.items()):
            try:
                payload = stream.recv_into(self.scratch, 0, socket.MSG_TRUNC)  # discards without copying
            except BlockingIOError:
                continue
            except OSError:
                payload = 0
            if not payload:
                del self.streams[stream]
                stream.close()
            binned.packets[row, flow] += payload / SEGMENT
            binned.bytes[row, flow] += payload / SEGMENT * wire.MAX_FRAME
            self.counters.total[flow] += payload / SEGMENT * wire.MAX_FRAME
