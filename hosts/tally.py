"""What the receiver counts: the arrivals in each time bin, and a histogram of each flow's delay."""

import time

import numpy as np

from fairwire.fairness.paths import Array, Index
from fairwire.protocol.configs import ReceiverConfig
from fairwire.protocol.counters import Clock, ReceiverCounters, bin_at

from .histograms import BUCKET_COUNT, buckets_of, percentiles

NS_PER_SECOND = 1e9


class Tally:
    """Writes what the sinks have read into the receiver's counters."""

    def __init__(self, config: ReceiverConfig, counters: ReceiverCounters, clock: Clock) -> None:
        self.config = config
        self.counters = counters
        self.clock = clock
        self._window = 0  # the first that has not been closed
        flow_count = counters.delays.shape[-1]
        self._histograms = np.zeros((flow_count, BUCKET_COUNT), np.int64)  # of the delays in that window

    def run_times(self, arrived_ns: np.ndarray) -> Array:
        """Convert the kernel's timestamps to seconds into the run."""
        now = self.clock()
        ages = (time.time_ns() - arrived_ns) / NS_PER_SECOND
        return now - ages + self.clock.stalled_within(ages)

    def delays(self, sent_ns: np.ndarray, arrived_ns: np.ndarray) -> Array:
        """Return the seconds from sending to arrival, less any stall that came between the two."""
        now_ns = time.time_ns()
        stalled_since_sending = self.clock.stalled_within((now_ns - sent_ns) / NS_PER_SECOND)
        stalled_since_arrival = self.clock.stalled_within((now_ns - arrived_ns) / NS_PER_SECOND)
        stalled_on_the_way = stalled_since_sending - stalled_since_arrival
        real_seconds = (arrived_ns - sent_ns) / NS_PER_SECOND
        return real_seconds - stalled_on_the_way

    def count_packets(self, subflows: Index, arrived_at: Array, frame_bytes: Array, delays: Array) -> Index:
        """Count some packets, and return the cell of each in the flattened tables of time bins."""
        total = self.counters.total
        binned = self.counters.binned
        time_bins = bin_at(self.config.edges, arrived_at)
        cells = time_bins * len(total) + subflows
        np.add.at(total, subflows, frame_bytes)
        np.add.at(binned.bytes.ravel(), cells, frame_bytes)
        np.add.at(binned.packets.ravel(), cells, 1.0)
        np.add.at(binned.delay.ravel(), cells, delays)
        self._add_to_histograms(subflows, arrived_at, delays)
        if self.config.keeps_histograms:
            np.add.at(
                self.counters.histograms, (time_bins, self.config.owner[subflows], buckets_of(delays)), 1.0
            )
        return cells

    def count_payload(self, subflow: int, size: int) -> None:
        """Count bytes that a TCP stream has just delivered."""
        time_bin = bin_at(self.config.edges, self.clock())
        self.counters.binned.stream[time_bin, subflow] += size

    def close_windows(self, read_until: float) -> None:
        """Write the percentiles of the windows that had ended before the sinks were last read."""
        windows = self.config.windows
        while self._window < len(windows):
            _, end = windows[self._window]
            has_ended = end <= read_until
            if not has_ended:
                return
            self.counters.delays[self._window] = percentiles(self._histograms)
            self._histograms[:] = 0
            self._window += 1
            self.counters.windows_done[0] = self._window

    def _add_to_histograms(self, subflows: Index, arrived_at: Array, delays: Array) -> None:
        """Add the delays of the packets that arrived within the open window to their flows' histograms."""
        if self._window >= len(self.config.windows):
            return
        start, end = self.config.windows[self._window]
        in_window = (start <= arrived_at) & (arrived_at < end)
        buckets = buckets_of(delays[in_window])
        flows = self.config.owner[subflows[in_window]]
        cells = flows * BUCKET_COUNT + buckets
        np.add.at(self._histograms.ravel(), cells, 1)
