"""One connection of the kernel's TCP, as a sender uses it."""

import fcntl
import math
import socket
import struct
import termios

from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig

from .. import linux
from .base import Inside

SEGMENT = wire.MAX_FRAME - wire.TCP_HEADERS
NO_TIME_WAIT = struct.pack("ii", 1, 0)  # SO_LINGER: close with a reset
SLOWEST_PACE = 2 * SEGMENT  # a segment keeps the wait that it got, however the pace rises after it
_INFO = struct.Struct("68xI8xI16xI")  # struct tcp_info: rtt in µs, snd_cwnd and total_retrans
_ZEROS = memoryview(bytes(1 << 18))


class Connection:
    """Flow j connects to its own port, by which the switches route both directions."""

    def __init__(self, flow: FlowConfig) -> None:
        self.socket = sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, flow.transport.congestion.encode())
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, flow.transport.kind != "tcp")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_TIME_WAIT)
        if flow.rule:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, wire.PACED_TOS)
        sock.connect_ex((flow.target, wire.FIRST_FLOW_PORT + flow.number))
        self.broken, self._pace, self._retransmits = False, math.inf, 0

    def pace(self, bytes_per_second: float) -> None:
        """The most that it may send, in whole frames."""
        if bytes_per_second != self._pace:
            self._pace, payload = (
                bytes_per_second,
                max(bytes_per_second * SEGMENT / wire.MAX_FRAME, SLOWEST_PACE),
            )
            limit = struct.pack("Q", int(min(payload, 2**63)))
            self.socket.setsockopt(socket.SOL_SOCKET, linux.SO_MAX_PACING_RATE, limit)

    def write(self, most: float, opening: bytes = b"") -> int:
        """Fill the socket's buffer with `opening` and then zeros, and return how many bytes it took."""
        taken = 0
        try:
            while taken < most:
                first = opening[taken:]
                taken += self.socket.sendmsg(
                    [first, _ZEROS[: int(min(most - taken - len(first), len(_ZEROS)))]]
                )
        except BlockingIOError:
            pass
        except OSError:
            self.broken = True
        return taken

    def is_drained(self) -> bool:
        """Whether all that was written has been acknowledged."""
        return fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4)) == bytes(4)

    def inside(self) -> Inside:
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
        before, (rtt_us, window, self._retransmits) = self._retransmits, _INFO.unpack(info)
        return Inside(rtt=rtt_us / 1e6 or math.nan, window=window, retransmits=self._retransmits - before)
