"""An endless stream in the kernel's TCP. The kernel's algorithm sets its rate, up to the flow's demand."""

import contextlib
import math
import selectors
import socket
from typing import cast

from fairwire.protocol import wire
from fairwire.protocol.configs import ArrivalConfig, FlowConfig

from ..tally import Tally
from .base import Inside, Sender, Sink
from .connection import Connection
from .segments import SegmentTap

REFILL_SECONDS = 0.005


class KernelTCP(Sender):
    """A connection that always has data."""

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.connection: Connection | None = None
        self.owed = self.sent = math.nan

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        self.rate = bytes_per_second

    def send(self, now: float) -> float:
        if self.connection and (self.connection.broken or not self.rate):
            self.connection.socket.close()
            self.connection = None
        if not self.rate:
            return math.inf
        self.connection = self.connection or Connection(self.flow)
        self.connection.pace(self.rate)
        self.connection.write(math.inf)
        return now + REFILL_SECONDS

    def inside(self) -> Inside:
        return self.connection.inside() if self.connection else Inside()


class StreamSink(Sink):
    """Counts the payload that arrives whole and in order. Its tap counts the frames, and sees the delay.

    It reads data as soon as it arrives. Linux holds acknowledgements back while data lies unread, so a
    receiver that slept would slow its sender down.
    """

    longest_pause = 0.02

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.selector, self.tap = selectors.EpollSelector(), SegmentTap(tally)
        self.alarms.append(self.selector.fileno())
        self.servers: set[socket.socket] = set()
        self.scratch = bytearray(1 << 22)

    def listen(self, flows: dict[int, ArrivalConfig]) -> None:
        self.tap.listen(list(flows))
        for sock in self.tap.sockets[-1:]:
            self.keep_up_with(sock)
        for flow in flows:
            self.servers.add(server := socket.create_server(("", wire.FIRST_FLOW_PORT + flow)))
            self._watch(server, flow)

    def read(self) -> None:
        self.tap.read()
        self.count_drops(self.tap.sockets)
        self.on_alarm()

    def on_alarm(self) -> None:
        for key, _ in self.selector.select(0):
            sock = cast(socket.socket, key.fileobj)
            with contextlib.suppress(BlockingIOError):
                if sock in self.servers:
                    with contextlib.suppress(ConnectionError):
                        self._watch(sock.accept()[0], key.data)
                elif size := self._take_or_end(sock):
                    self.tally.payload(key.data, size)

    def _watch(self, sock: socket.socket, flow: int) -> None:
        sock.setblocking(False)
        self.selector.register(sock, selectors.EVENT_READ, flow)

    def _take_or_end(self, stream: socket.socket) -> int:
        with contextlib.suppress(ConnectionError, TimeoutError):
            if size := self._take(stream):
                return size
        self.selector.unregister(stream)
        stream.close()
        return 0

    def _take(self, stream: socket.socket) -> int:
        return stream.recv_into(self.scratch, 0, socket.MSG_TRUNC)  # discards without copying
