"""Delay lines: one process that carries the frames of every link which the kernel cannot emulate.

    switch's port ══ packet socket ──▶ trace's queue ──▶ random loss ──▶ delay ──▶ packet socket ══ next port

That is each link with a trace and, on a kernel without netem, each link with delay or loss.

vde's wirefilter would do for a plain delay. But it keeps frames in order across both directions together, so
it cannot give them different delays, or jitter without reordering.
"""

import contextlib
import heapq
import itertools
import random
import select
import socket
import struct
import time
from typing import NamedTuple

from fairwire.hosts import linux
from fairwire.protocol.counters import Clock, HarnessPipe
from fairwire.protocol.wire import MAX_FRAME

from .impairments import Impairment
from .trace_queue import RATE_SECONDS, TraceQueue

RECEIVE_BUFFER_BYTES = 32 << 20
SEND_BUFFER_BYTES = 32 << 20
PAUSE_SECONDS = 0.0002  # after each turn, so that a busy line takes its frames in batches
TRACE_STEP_SECONDS = 0.0005  # between two turns while frames wait for a trace
IDLE_SECONDS = 0.5  # between two signs of life while nothing is due
MOST_FRAMES_IN_A_TURN = 1000  # from one socket, so that a flood does not make the other lines late
TIMESTAMP = struct.Struct("ll")  # struct timespec: seconds and nanoseconds
TIMESTAMP_SPACE = socket.CMSG_SPACE(TIMESTAMP.size)


class LineEnds(NamedTuple):
    """The sockets between which one direction of a link runs."""

    entrance: socket.socket
    exit: socket.socket


def open_end(device: str) -> socket.socket:
    """Return a socket that gets the IP frames which arrive on a device, with their times, and sends on it."""
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    linux.set_buffers(sock, SEND_BUFFER_BYTES, RECEIVE_BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
    sock.bind((device, linux.ETH_P_IP))
    return sock


class Line:
    """Decides what becomes of each frame on one direction of a link."""

    def __init__(self, impairment: Impairment, draw: random.Random) -> None:
        self._draw = draw.random
        self._lost_the_last = False
        self._last_due = 0.0
        self.change(impairment)

    def change(self, impairment: Impairment) -> None:
        """Treat the frames that come from here on in this way."""
        self._least_delay = impairment.delay - impairment.jitter
        self._delay_range = 2 * impairment.jitter
        self._loss_after_pass, self._loss_after_loss = impairment.loss_chances()

    def due(self, entered_at: float) -> float | None:
        """Return when a frame that enters at this time reaches the far end, or None if it is lost."""
        loss_chance = self._loss_after_loss if self._lost_the_last else self._loss_after_pass
        self._lost_the_last = self._draw() < loss_chance
        if self._lost_the_last:
            return None
        delay = self._least_delay + self._delay_range * self._draw()
        self._last_due = max(entered_at + delay, self._last_due)  # no frame overtakes another
        return self._last_due


class DelayLines:
    """Moves the frames of all lines. Each line has a number, which for a link's is that of the link.

    Its own times leave out the stalls of the run, as the run's clock does, but they also pass before the run.
    """

    def __init__(
        self,
        ends: dict[int, LineEnds],
        queues: dict[int, TraceQueue],
        clock: Clock,
        pipe: HarnessPipe[dict[int, Impairment]],
        seed: int,
    ) -> None:
        """Only the lines with traces have `queues`. An update from the `pipe` has every impairment."""
        self._ends = ends
        self._queues = queues
        self._clock = clock
        self._pipe = pipe
        self._lines = {number: Line(Impairment(), random.Random(f"{seed} {number}")) for number in ends}
        # This heap holds each frame that is on its way: when it is due, its order, its exit and its bytes.
        self._on_the_way: list[tuple[float, int, socket.socket, bytes]] = []
        self._order = itertools.count()
        self._last_turn = self._now()

        self._poller = select.epoll()
        self._poller.register(pipe.fileno(), select.EPOLLIN)
        self._line_by_descriptor: dict[int, int] = {}
        for number, (entrance, _) in ends.items():
            _discard_waiting(entrance)
            self._poller.register(entrance, select.EPOLLIN)
            self._line_by_descriptor[entrance.fileno()] = number

    def run(self) -> None:
        """Carry frames until the harness ends the process."""
        while True:
            self._pipe.beat()
            self._take_updates()
            now = self._now()
            for descriptor, _ in self._poller.poll(0):
                if descriptor in self._line_by_descriptor:
                    self._take_frames(self._line_by_descriptor[descriptor], now)
            self._follow_traces(now)
            self._deliver(now)
            self._last_turn = now

            time.sleep(PAUSE_SECONDS)
            linux.wait_until_readable(self._poller.fileno(), self._seconds_until_due())

    def _now(self) -> float:
        self._clock()  # a reading makes the clock notice a stall that has just ended
        return time.monotonic() - self._clock.stalled

    def _take_updates(self) -> None:
        for impairments in self._pipe.updates():
            for number, line in self._lines.items():
                line.change(impairments[number])

    def _take_frames(self, number: int, now: float) -> None:
        """Read the frames that wait at a line's entrance. Each counts from when the kernel got it."""
        entrance = self._ends[number].entrance
        unix_to_own_time = now - time.time()
        own_to_run_time = self._clock() - now
        queue = self._queues.get(number)
        if self._clock() < 0:
            queue = None  # the probes before a run do not wait for its trace
        with contextlib.suppress(OSError):  # no more frames are waiting
            for _ in range(MOST_FRAMES_IN_A_TURN):
                frame, [(_level, _type, timestamp)], _flags, _from = entrance.recvmsg(
                    MAX_FRAME, TIMESTAMP_SPACE
                )
                seconds, nanoseconds = TIMESTAMP.unpack(timestamp)
                arrived_at = seconds + nanoseconds / 1e9 + unix_to_own_time
                # A frame that waited through a stall would seem to have come before the last turn.
                arrived_at = max(arrived_at, self._last_turn)
                if queue:
                    queue.add(frame, arrived_at + own_to_run_time)
                else:
                    self._enter(number, frame, arrived_at)

    def _follow_traces(self, now: float) -> None:
        """Put on their way the frames that the traces have let through."""
        for number, queue in self._queues.items():
            for frame in queue.leave(max(self._clock(), 0)):
                self._enter(number, frame, now)

    def _enter(self, number: int, frame: bytes, entered_at: float) -> None:
        """Put a frame on its way, unless its line loses it."""
        due = self._lines[number].due(entered_at)
        if due is not None:
            heapq.heappush(self._on_the_way, (due, next(self._order), self._ends[number].exit, frame))

    def _deliver(self, now: float) -> None:
        """Send the frames that are due."""
        on_the_way = self._on_the_way
        while on_the_way and on_the_way[0][0] <= now:
            _due, _order, exit_socket, frame = heapq.heappop(on_the_way)
            try:  # noqa: SIM105  (`suppress` is too slow for every frame)
                exit_socket.send(frame)
            except OSError:
                pass  # the link is down

    def _seconds_until_due(self) -> float:
        """Return how long the process may sleep, unless a frame comes."""
        seconds = RATE_SECONDS if self._queues else IDLE_SECONDS
        if any(queue.frames for queue in self._queues.values()):
            seconds = TRACE_STEP_SECONDS
        if self._on_the_way:
            due, *_ = self._on_the_way[0]
            seconds = min(seconds, due - self._now())
        return max(seconds, 0)


def _discard_waiting(sock: socket.socket) -> None:
    """Throw away what an earlier run has left in a socket."""
    with contextlib.suppress(OSError):
        while True:
            sock.recv(1)
