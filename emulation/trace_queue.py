"""The queue of a link that follows a trace. It is part of the link's delay line.

tc cannot stand in for it: each change of a tbf's rate refills its bucket, and none can stop it altogether.
"""

from collections import deque
from typing import NamedTuple

from fairwire.fairness.paths import Array
from fairwire.hosts.queues import Queues
from fairwire.topologies.capacity_trace import CapacityTrace

RATE_SECONDS = 0.005  # between two updates of the present rate


class TraceCounters(NamedTuple):
    """What the links with traces show, in shared memory. Each array has a value for every directed link."""

    queues: Queues  # as tc counts them for the other links
    present_rate: Array  # bit/s in the scenario's units; NaN for a link without a trace


class TracedLink(NamedTuple):
    """Describes one direction of a link that follows a trace."""

    number: int
    trace: CapacityTrace
    scale: float
    dilation: float
    queue_bytes: float  # the most that may wait,
    queue_frames: float  # and the same in frames. One of the two is infinite


class TraceQueue:
    """Holds frames until the trace lets them leave, and drops those that find it full.

    As in Mahimahi, what the link could have sent while nothing waited is lost, and a frame may take parts of
    several opportunities. Times are seconds into the run, on the wire.
    """

    def __init__(self, link: TracedLink, counters: TraceCounters) -> None:
        self._link = link
        self._counters = counters
        self.frames: deque[bytes] = deque()
        self._bytes = 0
        self._used_bytes = 0.0  # of all that the trace has offered: what has been sent, or has gone unused
        self._rate_shown_at = -RATE_SECONDS
        self.leave(0.0)

    def add(self, frame: bytes, now: float) -> None:
        """Queue a frame that came at this time, or drop it."""
        link = self._link
        is_full = self._bytes + len(frame) > link.queue_bytes or len(self.frames) >= link.queue_frames
        if is_full:
            self._counters.queues.drops[link.number] += 1
            return
        if not self.frames:
            self._used_bytes = max(self._used_bytes, self._offered_bytes(now))
        self.frames.append(frame)
        self._bytes += len(frame)

    def leave(self, now: float) -> list[bytes]:
        """Take out the frames that the link has sent by this time, and bring the counters up to date."""
        offered_bytes = self._offered_bytes(now)
        leaving = []
        while self.frames and self._used_bytes + len(self.frames[0]) <= offered_bytes:
            frame = self.frames.popleft()
            self._used_bytes += len(frame)
            self._bytes -= len(frame)
            leaving.append(frame)

        link = self._link
        self._counters.queues.packets[link.number] += len(leaving)
        self._counters.queues.bytes[link.number] = self._bytes
        if now - self._rate_shown_at >= RATE_SECONDS:
            self._rate_shown_at = now
            self._counters.present_rate[link.number] = link.trace.present_rate(now / link.dilation)
        return leaving

    def _offered_bytes(self, now: float) -> float:
        """Return all that the link could have sent on the wire by this time."""
        link = self._link
        return float(link.trace.bits_by(now / link.dilation)) / 8 / link.scale
