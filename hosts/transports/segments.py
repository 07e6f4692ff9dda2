"""TCP's segments as they reach a host, for the size and the delay of each.

The stream itself would be a poor count of a rate: all that waited behind a lost segment comes out at once.

A host's TCP timestamps are this machine's monotonic clock in milliseconds, since `emulation.network` turns
their random offset off. So a delay is right to half a millisecond.
"""

import socket
import time

import numpy as np

from fairwire.protocol import wire

from ..batches import Batch, stamped
from ..tally import Tally

TIMESTAMP_FIRST = 0x0101080A  # how Linux begins the options of every segment after the handshake
_HEADERS = np.dtype(
    {"names": ["port", "options", "sent_ms"], "formats": [">H", ">I", ">I"], "offsets": [22, 40, 44]}
)
_ETHERNET = 14
_IP_AND_TCP = wire.TCP_HEADERS - _ETHERNET


class SegmentTap:
    def __init__(self, tally: Tally) -> None:
        self.tally, self.batch = tally, Batch(_HEADERS)
        self.sockets: list[socket.socket] = []
        self.ports = np.zeros(1 << 16, bool)

    def listen(self, flows: list[int]) -> None:
        if flows:
            self.sockets.append(stamped(socket.SOCK_RAW, socket.IPPROTO_TCP))
            self.ports[wire.FIRST_FLOW_PORT + np.array(flows)] = True

    def read(self) -> None:
        for headers, sizes, arrived_ns in self.batch.drain(self.sockets):
            data = (
                self.ports[headers["port"]] & (headers["options"] == TIMESTAMP_FIRST) & (sizes > _IP_AND_TCP)
            )
            headers, arrived_ns = headers[data], arrived_ns[data]
            arrived_ms = (arrived_ns - time.time_ns() + time.monotonic_ns()) / 1e6
            delay_ms = (arrived_ms - headers["sent_ms"] + 2**31) % 2**32 - 2**31 - 0.5
            flow = headers["port"].astype(np.intp) - wire.FIRST_FLOW_PORT
            self.tally.packets(
                flow,
                self.tally.moments(arrived_ns),
                sizes[data] + float(_ETHERNET),
                np.maximum(delay_ms, 0) / 1e3,
            )
