"""One connection of the kernel's TCP, as a sender uses it."""

import fcntl
import math
import socket
import struct
import termios

from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig

from .. import linux
from .base import TCPInfo

SEGMENT_BYTES = wire.MAX_FRAME - wire.TCP_HEADERS  # the payload of a full frame
NO_TIME_WAIT = struct.pack("ii", 1, 0)  # as SO_LINGER, this closes the connection with a reset

# The kernel's pace is in bytes of payload per second. It has a floor, because a segment keeps the wait that
# it got, however the pace rises after it.
SLOWEST_PACE = 2 * SEGMENT_BYTES
FASTEST_PACE = 2**63  # stands for no limit, and fits in the option's 64 bits

_TCP_INFO = struct.Struct("68xI8xI16xI")  # from struct tcp_info: rtt in µs, snd_cwnd and total_retrans
_INT_ZERO = struct.pack("i", 0)
_ZEROS = memoryview(bytes(1 << 18))  # the most that one system call writes


class Connection:
    """Connects to the flow's own port, by which the switches route both directions."""

    def __init__(self, flow: FlowConfig) -> None:
        self.socket = _connect(flow)
        self.broken = False
        self._paced_rate = math.inf
        self._retransmits_reported = 0

    def pace(self, bytes_per_second: float) -> None:
        """Limit the connection to this rate, which counts whole frames."""
        if bytes_per_second == self._paced_rate:
            return
        self._paced_rate = bytes_per_second
        payload_rate = bytes_per_second * SEGMENT_BYTES / wire.MAX_FRAME
        payload_rate = max(payload_rate, SLOWEST_PACE)
        payload_rate = min(payload_rate, FASTEST_PACE)
        limit = struct.pack("Q", int(payload_rate))
        self.socket.setsockopt(socket.SOL_SOCKET, linux.SO_MAX_PACING_RATE, limit)

    def write(self, most_bytes: float, opening: bytes = b"") -> int:
        """Fill the socket's buffer with `opening` and then zeros, and return how many bytes it took."""
        written = 0
        try:
            while written < most_bytes:
                rest_of_opening = opening[written:]
                zeros_left = most_bytes - written - len(rest_of_opening)
                zero_count = int(min(zeros_left, len(_ZEROS)))
                written += self.socket.sendmsg([rest_of_opening, _ZEROS[:zero_count]])
        except BlockingIOError:
            pass  # the buffer is full, or the handshake is not over
        except OSError:
            self.broken = True
        return written

    def is_drained(self) -> bool:
        """Tell whether all that was written has been acknowledged."""
        unacknowledged = fcntl.ioctl(self.socket, termios.TIOCOUTQ, _INT_ZERO)
        return unacknowledged == _INT_ZERO

    def tcp_info(self) -> TCPInfo:
        """Ask the kernel for the round trip, the window, and the retransmissions since the last call."""
        packed_info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        rtt_us, window, retransmits = _TCP_INFO.unpack(packed_info)
        new_retransmits = retransmits - self._retransmits_reported
        self._retransmits_reported = retransmits
        rtt_seconds = rtt_us / 1e6 if rtt_us else math.nan  # the kernel says 0 until it has measured one
        return TCPInfo(rtt=rtt_seconds, window=window, retransmits=new_retransmits)


def _connect(flow: FlowConfig) -> socket.socket:
    """Open a socket with the flow's options and begin its handshake, without waiting for the answer."""
    sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    algorithm = flow.transport.tcp_algorithm.encode()
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, algorithm)
    # Only the kernel's own endless stream keeps its buffer full. Nagle's algorithm would delay any other.
    writes_in_pieces = flow.transport.kind != "tcp"
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, writes_in_pieces)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_TIME_WAIT)
    if flow.rule:
        # This mark is no priority. It selects the host's route whose first window is wide.
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, wire.PACED_TOS)
    flow_port = wire.FIRST_FLOW_PORT + flow.number
    sock.connect_ex((flow.target, flow_port))
    return sock
