"""Putting one flow's bytes on the wire: paced UDP, or the kernel's TCP."""

import contextlib
import math
import socket
import struct
import time

from . import linux, wire

CATCH_UP_SECONDS = 0.15  # after a stall, a sender makes up for at most this long
_ZEROS = memoryview(bytes(1 << 18))


def _bound(kind: int, flow: int) -> socket.socket:
    sock = socket.socket(
        type=kind | socket.SOCK_NONBLOCK
    )  # a blocking one would do congestion control itself
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind(("", wire.FIRST_FLOW_PORT + flow))
    return sock


class Pacer:
    def __init__(self, flow: int, target: str, round_seconds: float, sequence: int) -> None:
        self.flow, self.round_seconds, self.sequence = flow, round_seconds, sequence
        self.socket = _bound(socket.SOCK_DGRAM, flow)
        linux.set_buffers(self.socket, 8 << 20, 0)
        self.socket.connect((target, wire.DATA_PORT))
        self.payload = memoryview(bytearray(wire.MAX_FRAME - wire.HEADERS))
        self.rate, self.frame = 0.0, wire.MIN_FRAME
        self.credit = flow * 0.618 % 1  # in frames; flows start out of step
        self.owed, self.sent = 0.0, 0

    def set_rate(self, bytes_per_second: float) -> None:
        """Size frames so that a whole number fits in a round: meters then see no rounding noise."""
        per_round = bytes_per_second * self.round_seconds
        frame = max(wire.MIN_FRAME, round(per_round / max(1, math.ceil(per_round / wire.MAX_FRAME))))
        if self.credit > 1:
            self.credit = 1 + (self.credit - 1) * self.frame / frame
        self.rate, self.frame = bytes_per_second, frame

    def probe(self) -> None:
        with contextlib.suppress(OSError):
            self.socket.send(wire.DATA.pack(wire.VERSION, self.flow, 0, 0))

    def send(self, elapsed: float) -> float:
        """Send what has come due, and return the seconds until the next frame is."""
        if not self.rate:
            return math.inf
        per_second = self.rate / self.frame
        self.owed += self.rate * elapsed
        self.credit = min(self.credit + per_second * elapsed, 1 + per_second * CATCH_UP_SECONDS)
        if due := int(self.credit):
            self.credit -= due
            payload, now = self.payload[: self.frame - wire.HEADERS], time.time_ns()
            pack, send, first = wire.DATA.pack_into, self.socket.send, self.sequence
            with contextlib.suppress(OSError):  # what is not sent shows as the gap between owed and sent
                for sequence in range(first + 1, first + 1 + due):
                    pack(payload, 0, wire.VERSION, self.flow, sequence & 0xFFFFFFFF, now)
                    send(payload)
                    self.sequence = sequence
            self.sent += (self.sequence - first) * self.frame
        return (1 - self.credit) / per_second


class Stream(Pacer):
    """A TCP connection that always has data. Its rate is only a limit; 0 closes it."""

    algorithm = "cubic"
    connection: socket.socket | None = None

    def set_rate(self, bytes_per_second: float) -> None:
        if self.connection and not bytes_per_second:
            self.connection.close()
            self.connection = None
        elif bytes_per_second and not self.connection:
            self.connection = sock = _bound(socket.SOCK_STREAM, self.flow)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self.algorithm.encode())
            sock.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )  # leave no TIME_WAIT
            if math.isfinite(bytes_per_second):
                goodput = bytes_per_second * (1 - wire.TCP_HEADERS / wire.MAX_FRAME)
                sock.setsockopt(socket.SOL_SOCKET, linux.SO_MAX_PACING_RATE, struct.pack("Q", int(goodput)))
            sock.connect_ex(self.socket.getpeername())
        self.rate = bytes_per_second

    def send(self, elapsed: float) -> float:
        try:
            while self.connection:
                self.connection.send(_ZEROS)
        except BlockingIOError:
            pass
        except (ConnectionError, TimeoutError):
            rate = self.rate
            self.set_rate(0)
            self.set_rate(rate)
        return 0.005
