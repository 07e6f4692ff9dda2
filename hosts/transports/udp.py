"""Paced UDP: the rule alone sets the rate, and what is lost stays lost."""

import contextlib
import math
import socket
import time

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.configs import ArrivalConfig, FlowConfig

from .. import linux
from ..batches import Batch, stamped
from ..tally import Tally
from .base import Sender, Sink

CATCH_UP_SECONDS = 0.15  # after a stall, a sender makes up for at most this long,
CATCH_UP_FRAMES = 500  # and for no more than the switch can take in at once
CATCH_UP_QUEUE = 0.75  # nor for more than this part of a queue, which would drop the rest as if it were full
GOLDEN_RATIO = 0.618  # its multiples spread evenly, so flows start out of step
SEND_BUFFER = 8 << 20
_PAYLOAD = memoryview(bytearray(wire.MAX_FRAME - wire.HEADERS))


def catch_up_seconds(flow: FlowConfig) -> float:
    """The longest delay of its own that a sender makes up for, in one burst."""
    return min(CATCH_UP_SECONDS, CATCH_UP_QUEUE * flow.queue_seconds)


class PacedUDP(Sender):
    least_frame = wire.MIN_FRAME

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        linux.set_buffers(self.datagrams, SEND_BUFFER, 0)
        self.frame, self.time = self.least_frame, 0.0
        self.catch_up = catch_up_seconds(flow)
        self.credit = flow.number * GOLDEN_RATIO % 1  # in frames

    def set_rate(self, bytes_per_second: float, now: float) -> None:
        """Size frames so that a whole number fits in a round: meters then see no rounding noise."""
        self.send(now)
        per_period = bytes_per_second * self.pacing_seconds
        self.frame = max(self.least_frame, round(per_period / max(1, math.ceil(per_period / wire.MAX_FRAME))))
        self.rate = bytes_per_second

    def send(self, now: float) -> float:
        elapsed, self.time = now - self.time, now
        if not self.rate:
            return math.inf
        per_second = self.rate / self.frame
        self.owed += self.rate * elapsed
        self.credit = min(self.credit + per_second * elapsed, 1 + per_second * self.catch_up, CATCH_UP_FRAMES)
        if due := int(self.credit):
            self.credit -= due
            self._transmit(due)
        return now + (1 - self.credit) / per_second

    def _transmit(self, frames: int) -> None:
        payload, stamp = _PAYLOAD[: self.frame - wire.HEADERS], time.time_ns()
        pack, send, flow, first = wire.DATA.pack_into, self.datagrams.send, self.flow.number, self.sequence
        with contextlib.suppress(OSError):  # what is not sent shows as the gap between owed and sent
            for sequence in range(first + 1, first + 1 + frames):
                pack(payload, 0, wire.VERSION, 0, flow, sequence & 0xFFFFFFFF, stamp)
                send(payload)
                self.sequence = sequence
        self.sent += (self.sequence - first) * self.frame


class DatagramSink(Sink):
    """Reads headers in batches, and bins each by the kernel's timestamp, so being late costs no accuracy."""

    longest_pause = 0.02
    port, fields = wire.DATA_PORT, wire.DATA_FIELDS

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.sockets: list[socket.socket] = []
        self.batch = Batch(wire.records(self.fields))

    def listen(self, flows: dict[int, ArrivalConfig]) -> None:
        self.sockets.append(stamped(socket.SOCK_DGRAM))
        self.sockets[-1].bind(("", self.port))
        self.keep_up_with(self.sockets[-1])

    def read(self) -> None:
        for headers, sizes, arrived_ns in self.batch.drain(self.sockets):
            ours = (headers["version"] == wire.VERSION) & (headers["flow"] < len(self.counters.total))
            self.counters.probed[headers["flow"][ours]] = 1
            ours &= headers["sequence"] > 0  # 0 is a probe
            self._count(headers[ours], sizes[ours] + float(wire.HEADERS), arrived_ns[ours])
        self.count_drops(self.sockets)

    def _count(self, headers: np.ndarray, frames: Array, arrived_ns: np.ndarray) -> None:
        delay = self.tally.delays(headers["sent_ns"].astype(np.int64), arrived_ns)
        cell = self.tally.packets(
            headers["flow"].astype(np.intp), self.tally.moments(arrived_ns), frames, delay
        )
        np.maximum.at(self.counters.binned.highest.ravel(), cell, headers["sequence"].astype(float))
