"""A rule's pace in a real TCP connection. Each frame is written when it is due, as a segment of its own.

The kernel's own pacing would take up a new rate only with the next acknowledgement, and send in bursts.
The connection starts with a window that is far wider than any pace, so only repeated losses can narrow it.
"""

import contextlib
import math
import socket

from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig

from .base import Inside
from .connection import SEGMENT, Connection
from .udp import PacedUDP

MOST_UNSENT = 20 * SEGMENT  # what TCP holds back beyond this is forgone, or it would come later in a burst
_ZEROS = memoryview(bytes(SEGMENT))


class PacedTCP(PacedUDP):
    least_frame = wire.TCP_HEADERS + 1

    def __init__(self, flow: FlowConfig, pacing_seconds: float, sequence: int) -> None:
        super().__init__(flow, pacing_seconds, sequence)
        self.connection: Connection | None = None
        self.owed = self.sent = math.nan

    def inside(self) -> Inside:
        return self.connection.inside() if self.connection else Inside()

    def probe(self) -> None:
        """Also shake hands, so that the first frames do not wait for that."""
        super().probe()
        self._connected()

    def _connected(self) -> Connection:
        if not self.connection:
            self.connection = Connection(self.flow)
            self.connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MOST_UNSENT)
        return self.connection

    def _transmit(self, frames: int) -> None:
        sock = self._connected().socket
        try:
            with contextlib.suppress(BlockingIOError):
                for _ in range(frames):
                    sock.send(_ZEROS[: self.frame - wire.TCP_HEADERS], socket.MSG_EOR)
        except OSError:
            sock.close()
            self.connection = None
