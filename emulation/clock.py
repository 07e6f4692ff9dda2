"""A run's clock, which stops while the whole run stands still.

A laptop sleeps, a hypervisor pauses its guest, or a user stops every process. No link sends in that time, so
it must not count. Every reading of the clock is a sign of life, and one process does nothing but read it. So
a long gap between two readings is a stall, and whichever process wakes first leaves it out for all.
"""

import mmap
import time

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.counters import HarnessPipe

TICK_SECONDS = 0.004
# The places in the memory that all processes share. Each write sets a value outright and adds to none,
# so two processes that notice one stall leave it out once.
ORIGIN = 0  # the monotonic time at which the run would have begun, had there been no stall; 0 until it does
START = 1  # that at which it did begin
LAST_READING = 2
STALL_END = 3  # of the last one, in monotonic time
STALL_SECONDS = 4


class RunClock:
    def __init__(self, stall_seconds: float) -> None:
        """A gap of more than `stall_seconds` is a stall. Forked children share the clock."""
        self._stall_seconds = stall_seconds
        self._shared = memoryview(mmap.mmap(-1, 8 * (STALL_SECONDS + 1))).cast("d")

    def start(self, after: float) -> None:
        shared = self._shared
        shared[LAST_READING] = -after
        shared[ORIGIN] = shared[START] = time.monotonic() + after

    def __call__(self) -> float:
        """Seconds into the run; negative before it."""
        shared = self._shared
        now = time.monotonic()
        origin = shared[ORIGIN]
        if not origin:
            return -1.0
        last = shared[LAST_READING]
        reading = max(now - origin, last)
        if reading - last > self._stall_seconds and last > 0:
            resumed = last + TICK_SECONDS / 2
            shared[STALL_END] = now
            shared[STALL_SECONDS] = reading - resumed
            shared[ORIGIN] = now - resumed
            reading = resumed
        if reading > shared[LAST_READING]:
            shared[LAST_READING] = reading
        return reading

    @property
    def stalled(self) -> float:
        """The seconds that have been left out so far."""
        return self._shared[ORIGIN] - self._shared[START]

    def stalled_within(self, ages: Array) -> Array:
        """What was left out of the last so many real seconds. Only the latest stall is known."""
        since_stall = time.monotonic() - self._shared[STALL_END]
        return np.clip(ages - since_stall, 0, self._shared[STALL_SECONDS])

    def sleep_until(self, seconds: float) -> None:
        while (left := seconds - self()) > 0:
            time.sleep(left)

    def tick(self, line: HarnessPipe[None]) -> None:
        """Show for ever that the run is not standing still."""
        while True:
            line.beat()
            self()
            time.sleep(TICK_SECONDS)
