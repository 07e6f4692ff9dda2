"""The time to settle."""

import numpy as np
import pytest

from fairwire.experiments.backends.settling import SettlingTime
from fairwire.fairness.iterate import Settling


def settles_at(far_rounds, length=500):
    time = SettlingTime(Settling(np.ones(2)))
    for number in range(length):
        time.see(np.array([1, 1.2 if number in far_rounds else 1.01]), number / 100, number)
    assert time.seconds == pytest.approx(time.rounds / 100, nan_ok=True)
    return time.rounds


@pytest.mark.parametrize("late", [[], [441], [499], range(300, 315)])
def test_a_late_stray_does_not_move_it(late):
    assert settles_at({*range(12), *late}) == 12


def test_passing_through_the_band_is_not_settling():
    assert settles_at({*range(5), *range(9, 15)}) == 15


def test_a_long_time_outside_the_band_counts():
    assert settles_at(range(400, 430)) == 430
    assert np.isnan(settles_at(range(470, 500)))


def test_rates_that_keep_swinging_out_never_settle():
    assert np.isnan(settles_at(range(3, 500, 4)))
