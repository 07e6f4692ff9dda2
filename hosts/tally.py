"""The receiver's books: what arrived in each time bin, and the spread of each flow's delay."""

import time

import numpy as np

from fairwire.fairness.paths import Array, Index
from fairwire.protocol.configs import ReceiverConfig
from fairwire.protocol.counters import PERCENTILES, Clock, ReceiverCounters, bin_at

BUCKETS = np.geomspace(1e-5, 100, 1024)  # their upper ends, in seconds, 1.6% apart


class Tally:
    def __init__(self, config: ReceiverConfig, counters: ReceiverCounters, clock: Clock) -> None:
        self.config, self.counters, self.clock = config, counters, clock
        self._window, self._spread = 0, np.zeros((counters.delays.shape[-1], len(BUCKETS)), np.int64)

    def moments(self, arrived_ns: np.ndarray) -> Array:
        """The kernel's timestamps as seconds into the run."""
        now = self.clock()
        ages = (time.time_ns() - arrived_ns) / 1e9
        return now - ages + self.clock.stalled_within(ages)

    def delays(self, sent_ns: np.ndarray, arrived_ns: np.ndarray) -> Array:
        """The seconds between two timestamps, without a stall that came between them."""
        now_ns = time.time_ns()
        since_sending = self.clock.stalled_within((now_ns - sent_ns) / 1e9)
        since_arriving = self.clock.stalled_within((now_ns - arrived_ns) / 1e9)
        return (arrived_ns - sent_ns) / 1e9 - (since_sending - since_arriving)

    def packets(self, flow: Index, seconds: Array, size: Array, delay: Array) -> Index:
        """Count some packets, and return their cells in the flattened tables of bins."""
        total, binned = self.counters.total, self.counters.binned
        cell = bin_at(self.config.edges, seconds) * len(total) + flow
        np.add.at(total, flow, size)
        np.add.at(binned.bytes.ravel(), cell, size)
        np.add.at(binned.packets.ravel(), cell, 1.0)
        np.add.at(binned.delay.ravel(), cell, delay)
        for start, end in self.config.windows[self._window : self._window + 1]:
            within = (start <= seconds) & (seconds < end)
            bucket = np.minimum(BUCKETS.searchsorted(delay[within]), len(BUCKETS) - 1)
            np.add.at(self._spread.ravel(), self.config.owner[flow[within]] * len(BUCKETS) + bucket, 1)
        return cell

    def payload(self, flow: int, size: int) -> None:
        """Count bytes that a stream has just delivered."""
        self.counters.binned.stream[bin_at(self.config.edges, self.clock()), flow] += size

    def close_windows(self, read_until: float) -> None:
        """Give the percentiles of the windows that had ended before the sinks were last read."""
        while self._window < len(self.config.windows) and self.config.windows[self._window, 1] <= read_until:
            below = self._spread.cumsum(axis=1)
            for k, percentile in enumerate(PERCENTILES):
                bucket = (below < below[:, -1:] * percentile / 100).sum(axis=1)
                self.counters.delays[self._window, k] = np.where(below[:, -1], BUCKETS[bucket], np.nan)
            self._spread[:], self._window = 0, self._window + 1
            self.counters.windows_done[0] = self._window
