"""Transfers in the kernel's TCP. Each has a connection to itself, from a pool that its channel keeps open."""

import math
import socket
import statistics
from collections import deque
from dataclasses import dataclass

from fairwire.protocol.configs import FlowConfig
from fairwire.protocol.transfers import wire as transfers_wire
from fairwire.protocol.transfers.roles import NewTransfer

from ...tally import Tally
from ..base import TCPInfo
from ..connection import Connection
from ..tcp import REFILL_SECONDS, StreamSink
from .base import ChannelSender, finishing_times, transfer_sizes

MOST_CONNECTIONS = 64  # of a channel; more transfers than that wait their turn
WAKE_BYTES = 32_000  # in the middle of a transfer, the receiver sleeps until so much has come


@dataclass
class Outgoing:
    """Tracks a transfer that is being written to a connection."""

    transfer: NewTransfer
    written_bytes: int = 0


@dataclass
class Incoming:
    """Tracks a transfer that is being read from a stream."""

    number: int
    missing_bytes: int


class StreamTransfers(ChannelSender):
    """Sends one channel's transfers, each through a TCP connection that carries no other meanwhile."""

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.waiting: deque[NewTransfer] = deque()
        self.idle: list[Connection] = []
        self.busy: dict[Connection, Outgoing] = {}
        self.rate_per_transfer = 0.0
        # The kernel sends out of our sight.
        self.owed_bytes = math.nan
        self.sent_bytes = math.nan

    def probe(self) -> None:
        """Prove the path, and open a connection, so that even the first transfer pays for no handshake."""
        super().probe()
        if not self.idle:
            self.idle.append(Connection(self.flow))

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        """Set the most that each transfer may send."""
        self.rate_per_transfer = bytes_per_second

    def add_transfer(self, transfer: NewTransfer, now: float) -> None:
        """Let a new transfer wait for a connection."""
        self.waiting.append(transfer)

    def send(self, now: float) -> float:
        """Give the waiting transfers connections, and fill the buffer of each connection in use."""
        self._release_connections()
        self._start_waiting_transfers()
        if not self.busy:
            self.rate = 0
            return math.inf
        self.rate = min(len(self.busy) * self.rate_per_transfer, self.ceiling)
        rate_per_connection = self.rate / len(self.busy)
        for connection, outgoing in self.busy.items():
            connection.pace(rate_per_connection)
            _write_more(connection, outgoing)
        return now + REFILL_SECONDS

    def tcp_info(self) -> TCPInfo:
        """Return the busy connections' mean round trip and summed window, and the retransmissions of all."""
        busy_infos = [connection.tcp_info() for connection in self.busy]
        idle_infos = [connection.tcp_info() for connection in self.idle]
        round_trips = [info.rtt for info in busy_infos]
        return TCPInfo(
            rtt=statistics.fmean(round_trips) if round_trips else math.nan,
            window=sum(info.window for info in busy_infos),
            retransmits=sum(info.retransmits for info in busy_infos + idle_infos),
        )

    def _release_connections(self) -> None:
        """Free the connections whose transfers are done. A transfer whose connection broke begins again."""
        for connection, outgoing in list(self.busy.items()):
            if connection.broken:
                connection.socket.close()
                del self.busy[connection]
                self.waiting.appendleft(outgoing.transfer)
            elif outgoing.written_bytes == outgoing.transfer.size and connection.is_drained():
                del self.busy[connection]
                self.idle.append(connection)

    def _start_waiting_transfers(self) -> None:
        """Give each waiting transfer an idle connection or a new one, as far as the limit allows."""
        if not self.rate_per_transfer:
            return
        while self.waiting and len(self.busy) < MOST_CONNECTIONS:
            transfer = self.waiting.popleft()
            connection = self.idle.pop() if self.idle else Connection(self.flow)
            self.busy[connection] = Outgoing(transfer)


def _write_more(connection: Connection, outgoing: Outgoing) -> None:
    """Write as much of a transfer as its connection takes. Its first bytes are its number."""
    opening = transfers_wire.OPENING.pack(outgoing.transfer.number)
    rest_of_opening = opening[outgoing.written_bytes :]
    unwritten_bytes = outgoing.transfer.size - outgoing.written_bytes
    outgoing.written_bytes += connection.write(unwritten_bytes, rest_of_opening)


class StreamTransferSink(StreamSink):
    """Notes when each transfer ends. The kernel wakes it for the last byte, so that the time is exact."""

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.incoming: dict[socket.socket, Incoming] = {}
        self.sizes = transfer_sizes(tally)
        self.finished_at = finishing_times(tally)

    def _watch(self, sock: socket.socket, flow: int) -> None:
        """Have the alarm go off only when a whole opening has come."""
        _wake_after(sock, transfers_wire.OPENING.size)
        super()._watch(sock, flow)

    def _consume(self, stream: socket.socket) -> int:
        """Discard what waits of the stream's present transfer, and return how many bytes that was."""
        if stream not in self.incoming:
            opening = stream.recv(transfers_wire.OPENING.size, socket.MSG_PEEK)
            if len(opening) < transfers_wire.OPENING.size:
                return 0
            [number] = transfers_wire.OPENING.unpack(opening)
            transfer_bytes = int(self.sizes[number])
            self.incoming[stream] = Incoming(number, transfer_bytes)

        incoming = self.incoming[stream]
        most_bytes = min(incoming.missing_bytes, len(self.scratch))
        size = stream.recv_into(self.scratch, most_bytes, socket.MSG_TRUNC)
        incoming.missing_bytes -= size
        if incoming.missing_bytes:
            _wake_after(stream, min(incoming.missing_bytes, WAKE_BYTES))
        else:
            del self.incoming[stream]
            self.finished_at[incoming.number] = self.tally.clock()
            _wake_after(stream, transfers_wire.OPENING.size)
        return size


def _wake_after(sock: socket.socket, size: int) -> None:
    """Have the kernel call a socket readable only once this many bytes wait in it."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)
