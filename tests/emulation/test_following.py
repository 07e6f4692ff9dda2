import numpy as np
from numpy.testing import assert_allclose

from fairwire.emulation.following import BinnedCounters


def test_totals_read_at_odd_times_fall_into_their_bins():
    totals, rates = BinnedCounters(np.arange(5.0), np.array([7.0, 0])), np.array([10, 20])
    for when in (
        [0.3, 0.2],
        [2.5, 0.2],
        [2.6, 1.7],
        [4.2, 3.0],
    ):  # the second counter's agent stalls, then dies
        totals.see(np.array(when), [7, 0] + rates * when)
    assert_allclose(totals.binned(), [[10, 20], [10, 20], [10, 20], [10, 0]])
