"""TCP's segments as they reach a host, for the size and the delay of each.

The stream itself would be a poor count of a rate: all that waited behind a lost segment comes out at once.

A host's TCP timestamps are this machine's monotonic clock in milliseconds, since `emulation.network` turns
their random offset off. So a delay is right to half a millisecond.
"""

import socket
import time

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.protocol import wire

from ..batches import BatchReader, timestamping_socket
from ..tally import Tally

# Linux begins the options of every segment after the handshake with two no-ops and the timestamp option.
TIMESTAMP_OPTION_FIRST = 0x0101080A
TIMESTAMP_PERIOD_MS = 2**32  # TCP's timestamps have 32 bits, and wrap around
HALF_PERIOD_MS = TIMESTAMP_PERIOD_MS // 2
MEAN_ROUNDING_MS = 0.5  # a timestamp is rounded down to a whole millisecond
PORT_COUNT = 1 << 16

# A raw socket gives each packet from its IP header on. These are the fields that the tap reads of it.
_HEADERS = np.dtype(
    {
        "names": ["destination_port", "first_options", "sent_ms"],
        "formats": [">H", ">I", ">I"],
        "offsets": [22, 40, 44],
    }
)
_EMPTY_SEGMENT_BYTES = wire.TCP_HEADERS - wire.ETHERNET_HEADER


class SegmentTap:
    """Counts the segments of TCP flows, from the copies that a raw socket on each host gets."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
        self.reader = BatchReader(_HEADERS)
        self.sockets: list[socket.socket] = []
        self.is_flow_port = np.zeros(PORT_COUNT, bool)

    def listen(self, flows: list[int]) -> socket.socket:
        """Open and return a raw socket for the flows that end on one host, in that host's namespace."""
        sock = timestamping_socket(socket.SOCK_RAW, socket.IPPROTO_TCP)
        self.sockets.append(sock)
        ports = wire.FIRST_FLOW_PORT + np.array(flows)
        self.is_flow_port[ports] = True
        return sock

    def read(self) -> None:
        """Count the segments of data that have arrived."""
        for headers, sizes, arrived_ns in self.reader.drain(self.sockets):
            is_data = self._carries_data(headers, sizes)
            self._count(headers[is_data], sizes[is_data], arrived_ns[is_data])

    def _carries_data(self, headers: np.ndarray, sizes: np.ndarray) -> Mask:
        """Mark the segments that bring one of the flows' payload, and have a timestamp."""
        is_ours = self.is_flow_port[headers["destination_port"]]
        has_timestamp = headers["first_options"] == TIMESTAMP_OPTION_FIRST
        has_payload = sizes > _EMPTY_SEGMENT_BYTES
        return is_ours & has_timestamp & has_payload

    def _count(self, headers: np.ndarray, sizes: np.ndarray, arrived_ns: np.ndarray) -> None:
        """Add these segments to the tally, as whole frames."""
        delays = _delay_seconds(headers["sent_ms"], arrived_ns)
        flows = headers["destination_port"].astype(np.intp) - wire.FIRST_FLOW_PORT
        arrived_at = self.tally.run_times(arrived_ns)
        frame_bytes = sizes + float(wire.ETHERNET_HEADER)
        self.tally.count_packets(flows, arrived_at, frame_bytes, delays)


def _delay_seconds(sent_ms: np.ndarray, arrived_ns: np.ndarray) -> Array:
    """Return the time from each segment's TCP timestamp to the kernel's timestamp of its arrival."""
    arrived_monotonic_ns = arrived_ns - time.time_ns() + time.monotonic_ns()
    difference_ms = arrived_monotonic_ns / 1e6 - sent_ms
    # The timestamps wrap around, so bring the difference within half a period of 0.
    unwrapped_ms = (difference_ms + HALF_PERIOD_MS) % TIMESTAMP_PERIOD_MS - HALF_PERIOD_MS
    delay_ms = unwrapped_ms - MEAN_ROUNDING_MS
    return np.maximum(delay_ms, 0) / 1e3
