"""Transfers in paced UDP. Those of one channel take turns on its one socket.

A transfer's last part asks for a receipt. A path keeps its order, so whatever the receipt finds missing was
lost, and that many bytes are sent again.
"""

import contextlib
import math
import socket
import time
from collections import deque

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.configs import ArrivalConfig, FlowConfig
from fairwire.protocol.updates import NewTransfer

from .. import linux
from ..batches import RECEIVE_BUFFER
from ..tally import Tally
from .base import Sender
from .udp import CATCH_UP_FRAMES, SEND_BUFFER, DatagramSink, catch_up_seconds

HEAD_START_SECONDS = 0.002  # that a new transfer may send ahead: the agent may sleep as long
RECEIPT_BUFFER = 1 << 20  # many transfers may end at once
MOST_PAYLOAD = wire.MAX_FRAME - wire.HEADERS
_PAYLOAD = memoryview(bytearray(MOST_PAYLOAD))


class DatagramTransfers(Sender):
    port = wire.PART_PORT

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        linux.set_buffers(self.datagrams, SEND_BUFFER, RECEIPT_BUFFER)
        self.catch_up = catch_up_seconds(flow)
        self.turns: deque[tuple[int, int]] = deque()  # each transfer, and its bytes to send
        self.unconfirmed: dict[int, int] = {}  # by transfer, the sequence number of its last part
        self.each = self.credit = self.time = self.asked = 0.0

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        self.send(now)
        self.each = bytes_per_second

    def add(self, transfer: NewTransfer, now: float) -> None:
        self.send(now)
        self.turns.appendleft((transfer.number, transfer.size))
        self.credit += min(self.each, self.ceiling) * min(HEAD_START_SECONDS, self.catch_up / 3)

    def send(self, now: float) -> float:
        elapsed, self.time = now - self.time, now
        self.credit += self.rate * min(elapsed, self.catch_up)
        self.credit = min(self.credit, CATCH_UP_FRAMES * wire.MAX_FRAME)
        self._confirm(now)
        while self.turns and self.credit > 0 and self.each:
            number, left = self.turns.popleft()
            self._transmit(number, size := min(left, MOST_PAYLOAD), ask=size == left)
            if size < left:
                self.turns.append((number, left - size))
            else:
                self.unconfirmed[number], self.asked = self.sequence, now
        self.credit = self.credit if self.turns else 0
        self.rate = min(len(self.turns) * self.each, self.ceiling)
        due = now - self.credit / self.rate if self.rate else math.inf
        return min(due, now + PartSink.longest_pause) if self.unconfirmed else due

    def _confirm(self, now: float) -> None:
        with contextlib.suppress(OSError):
            while self.unconfirmed:
                *_, sequence, number, missing = wire.RECEIPT.unpack(self.datagrams.recv(wire.RECEIPT.size))
                if sequence >= self.unconfirmed.get(number, math.inf):
                    del self.unconfirmed[number]
                    if missing:
                        self.turns.appendleft((number, missing))
        if self.unconfirmed and now - self.asked > wire.ASK_SECONDS:
            self.asked = now
            for number in self.unconfirmed:
                self._transmit(number, 0, ask=True)

    def _transmit(self, number: int, size: int, ask: bool) -> None:
        self.sequence += 1
        wire.PART.pack_into(
            _PAYLOAD, 0, wire.VERSION, ask, self.flow.number, self.sequence, time.time_ns(), number, size
        )
        frame = max(size, wire.PART.size) + wire.HEADERS
        self.credit, self.owed = self.credit - frame, self.owed + frame
        with contextlib.suppress(OSError):  # the receipt will show it
            self.sent += self.datagrams.send(_PAYLOAD[: frame - wire.HEADERS]) + wire.HEADERS


class PartSink(DatagramSink):
    """A transfer ends at the kernel's timestamp of the part that completes it."""

    longest_pause = 0.005
    port, fields = wire.PART_PORT, wire.PART_FIELDS

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.missing = tally.config.sizes.astype(np.int64)
        self.ways_back: dict[int, tuple[socket.socket, tuple[str, int]]] = {}

    def listen(self, flows: dict[int, ArrivalConfig]) -> None:
        super().listen(flows)
        linux.set_buffers(self.sockets[-1], SEND_BUFFER, RECEIVE_BUFFER)
        for number, flow in flows.items():
            self.ways_back[number] = self.sockets[-1], (flow.source, wire.FIRST_FLOW_PORT + number)

    def _count(self, headers: np.ndarray, frames: Array, arrived_ns: np.ndarray) -> None:
        super()._count(headers, frames, arrived_ns)
        transfer, size = headers["transfer"].astype(np.intp), headers["size"].astype(np.int64)
        np.subtract.at(self.missing, transfer, size)
        last = (self.missing[transfer] <= 0) & (size > 0)
        np.fmax.at(self.counters.finished, transfer[last], self.tally.moments(arrived_ns[last]))
        for flow, sequence, number in headers[["flow", "sequence", "transfer"]][headers["ask"] > 0].tolist():
            sock, address = self.ways_back[flow]
            with contextlib.suppress(OSError):  # the sender asks again
                missing = max(self.missing[number], 0)
                sock.sendto(wire.RECEIPT.pack(wire.VERSION, 0, flow, sequence, number, missing), address)
