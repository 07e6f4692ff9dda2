"""From meters' byte counts to the traffic offered to each link in each round.

Meters, because flow counters refresh only twice a second, and port counters sit behind the shaper.
"""

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME

# Senders wake about this often, and send whole frames. More would cost a fast link a timer for each frame.
PASSING_SECONDS, PASSING_BYTES = 0.003, (2 * MAX_FRAME, 12 * MAX_FRAME)
TREND_ROUNDS = 4
FORGET = 0.9  # of what one round could not show, this much is kept for the next


def standing_seconds(queued: Array, capacity: Array) -> Array:
    """The work in each queue, beyond what even a smooth load keeps there. Both are given in bytes."""
    passing = np.clip(PASSING_SECONDS * capacity, *PASSING_BYTES)
    return np.maximum(queued - passing, 0) / capacity


class Meters:
    def __init__(self, links: int, round_seconds: float) -> None:
        self.round_seconds = round_seconds
        self._last: dict[int, tuple[int, float]] = {}
        self._bytes, self._seconds, self._trend, self._owed = np.zeros((4, links))

    def read(self, link: int, count: int, age: float) -> None:
        """`age` is the switch's own time since it made the meter."""
        before, earlier = self._last.get(link, (count, age))
        self._last[link] = count, age
        if count >= before and age >= earlier:  # otherwise the meter is new
            self._bytes[link] += count - before
            self._seconds[link] += age - earlier

    def add(self, counts: Array, seconds: float) -> None:
        """Take what every link was offered in the same time. The simulator's meters are read in this way."""
        self._bytes += counts
        self._seconds += seconds

    def discard(self) -> None:
        """Forget this round's readings, so that it shows only the trend."""
        self._bytes[:] = self._seconds[:] = 0

    def offered(self, capacity: Array) -> Array:
        """Bytes per second, like `capacity`.

        Polls come early or late, and senders stall and catch up. So a round shows its trend plus
        the bytes over or under that trend, and such errors cancel instead of adding up.
        """
        surplus = self._bytes - self._trend * self._seconds
        wanted = self._trend + surplus / self.round_seconds + self._owed
        shown = np.clip(wanted, 0, self._trend + capacity)
        self._owed = (wanted - shown) * FORGET
        self._trend += surplus / np.maximum(TREND_ROUNDS * self.round_seconds, 2 * self._seconds)
        self.discard()
        return shown
