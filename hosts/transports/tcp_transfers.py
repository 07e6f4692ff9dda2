"""Transfers in the kernel's TCP. Each has a connection to itself, from a pool that its channel keeps open."""

import math
import socket
import statistics
from collections import deque

from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig
from fairwire.protocol.updates import NewTransfer

from ..tally import Tally
from .base import Inside, Sender
from .connection import Connection
from .tcp import REFILL_SECONDS, StreamSink

MOST_CONNECTIONS = 64  # of a channel; more transfers than that wait their turn
WAKE_BYTES = 32_000  # in the middle of a transfer, the receiver sleeps until so much has come


class StreamTransfers(Sender):
    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.waiting: deque[NewTransfer] = deque()
        self.idle: list[Connection] = []
        self.busy: dict[Connection, tuple[NewTransfer, int]] = {}  # with the bytes written so far
        self.each, self.owed, self.sent = 0.0, math.nan, math.nan

    def probe(self) -> None:
        """Also open the first connection, so that the first transfer pays for no handshake either."""
        super().probe()
        self.idle = self.idle or [Connection(self.flow)]

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        self.each = bytes_per_second

    def add(self, transfer: NewTransfer, now: float) -> None:
        self.waiting.append(transfer)

    def send(self, now: float) -> float:
        self._release()
        while self.each and self.waiting and len(self.busy) < MOST_CONNECTIONS:
            self.busy[self.idle.pop() if self.idle else Connection(self.flow)] = self.waiting.popleft(), 0
        self.rate = min(len(self.busy) * self.each, self.ceiling) if self.busy else 0
        for connection, (transfer, written) in self.busy.items():
            connection.pace(self.rate / len(self.busy))
            opening = wire.OPENING.pack(transfer.number)[written:]
            self.busy[connection] = transfer, written + connection.write(transfer.size - written, opening)
        return now + REFILL_SECONDS if self.busy else math.inf

    def inside(self) -> Inside:
        """The mean round trip and the summed window of the connections in use."""
        busy, idle = ([one.inside() for one in connections] for connections in (self.busy, self.idle))
        return Inside(
            rtt=statistics.fmean([one.rtt for one in busy] or [math.nan]),
            window=sum(one.window for one in busy),
            retransmits=sum(one.retransmits for one in busy + idle),
        )

    def _release(self) -> None:
        """A transfer whose connection has broken begins again."""
        for connection, (transfer, written) in list(self.busy.items()):
            if connection.broken:
                connection.socket.close()
                self.waiting.appendleft(self.busy.pop(connection)[0])
            elif written == transfer.size and connection.is_drained():
                del self.busy[connection]
                self.idle.append(connection)


class StreamTransferSink(StreamSink):
    """The kernel wakes it when a transfer's last byte is there, so that the time is exact."""

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.arriving: dict[socket.socket, tuple[int, int]] = {}  # the transfer, and its bytes to come

    def _watch(self, sock: socket.socket, flow: int) -> None:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, wire.OPENING.size)
        super()._watch(sock, flow)

    def _take(self, stream: socket.socket) -> int:
        if stream not in self.arriving:
            if len(opening := stream.recv(wire.OPENING.size, socket.MSG_PEEK)) < wire.OPENING.size:
                return 0
            [number] = wire.OPENING.unpack(opening)
            self.arriving[stream] = number, int(self.tally.config.sizes[number])
        number, left = self.arriving[stream]
        left -= (size := stream.recv_into(self.scratch, min(left, len(self.scratch)), socket.MSG_TRUNC))
        self.arriving[stream] = number, left
        if not left:
            del self.arriving[stream]
            self.counters.finished[number] = self.tally.clock()
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, min(left, WAKE_BYTES) or wire.OPENING.size)
        return size
