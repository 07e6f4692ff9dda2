"""Histograms of delay, from which percentiles are read."""

import numpy as np

from fairwire.fairness.paths import Array, Index
from fairwire.protocol.counters import PERCENTILES

BUCKET_COUNT = 1024
BUCKET_ENDS = np.geomspace(1e-5, 100, BUCKET_COUNT)  # their upper ends, in seconds, 1.6% apart


def buckets_of(delays: Array) -> Index:
    """Return the bucket of each delay."""
    return np.minimum(BUCKET_ENDS.searchsorted(delays), BUCKET_COUNT - 1)


def percentiles(histograms: np.ndarray) -> Array:
    """Return the delays by percentile and flow, from a histogram for each flow. An empty one gives NaN."""
    packets_up_to_bucket = histograms.cumsum(axis=1)
    packets = packets_up_to_bucket[:, -1]
    rows = []
    for percentile in PERCENTILES:
        rank = packets * percentile / 100
        # The percentile is in the first bucket that reaches its rank, so count those that fall short.
        falls_short = packets_up_to_bucket < rank[:, np.newaxis]
        buckets = falls_short.sum(axis=1)
        rows.append(np.where(packets > 0, BUCKET_ENDS[buckets], np.nan))
    return np.array(rows)
