import time

import numpy as np
import pytest

from fairwire.emulation.clock import RunClock


def test_the_clock_leaves_out_a_gap_in_which_nobody_read_it(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    clock = RunClock(stall_seconds=0.02)
    assert clock() < 0
    clock.start(after=0)
    readings = []
    for gap in 0.01, 0.01, 11, 0.01:
        now[0] += gap
        readings.append(clock())
    assert readings == pytest.approx([0.01, 0.02, 0.02, 0.03], abs=clock.tick_seconds)
    assert clock.stalled == pytest.approx(11, abs=clock.tick_seconds)
    assert clock.stalled_within(np.array([0.005, 11.015])) == pytest.approx([0, clock.stalled])


def test_a_clock_that_allows_longer_stalls_ticks_less_often():
    assert RunClock(stall_seconds=0.2).tick_seconds == pytest.approx(10 * RunClock(0.02).tick_seconds)
