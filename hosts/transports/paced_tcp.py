"""A rule's pace in a real TCP connection. Each frame is written when it is due, as a segment of its own.

The kernel's own pacing would take up a new rate only with the next acknowledgement, and send in bursts.
The connection starts with a window that is far wider than any pace, so only repeated losses can narrow it.
"""

import math
import socket

from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig

from .base import TCPInfo
from .connection import SEGMENT_BYTES, Connection
from .udp import PacedUDP

# What TCP holds back beyond this is never sent, or it would come later in a burst.
MOST_UNSENT_BYTES = 20 * SEGMENT_BYTES
_ZEROS = memoryview(bytes(SEGMENT_BYTES))


class PacedTCP(PacedUDP):
    """Times its frames as `PacedUDP` does, but writes them to a TCP connection."""

    least_frame_bytes = wire.TCP_HEADERS + 1

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.connection: Connection | None = None
        # The kernel sends out of our sight.
        self.owed_bytes = math.nan
        self.sent_bytes = math.nan

    def tcp_info(self) -> TCPInfo:
        if self.connection is None:
            return TCPInfo()
        return self.connection.tcp_info()

    def probe(self) -> None:
        """Prove the path, and also shake hands, so that the first frames do not wait for that."""
        super().probe()
        self._ensure_connection()

    def _ensure_connection(self) -> Connection:
        """Return the flow's connection, after opening one if it has none."""
        if self.connection is None:
            self.connection = Connection(self.flow)
            sock = self.connection.socket
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MOST_UNSENT_BYTES)
        return self.connection

    def _transmit(self, frames: int) -> None:
        """Write this many segments. If the connection has broken, the next call opens another."""
        sock = self._ensure_connection().socket
        payload = _ZEROS[: self.frame_bytes - wire.TCP_HEADERS]
        try:
            for _ in range(frames):
                sock.send(payload, socket.MSG_EOR)  # the flag keeps TCP from merging it with the next
        except BlockingIOError:
            pass  # TCP takes no more for now, so the other frames are never sent
        except OSError:
            sock.close()
            self.connection = None
