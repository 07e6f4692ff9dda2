"""Keep a run's real-time processes from starving the machine's other programs.

An ordinary process, the stand-in, keeps visiting every processor. When it is kept waiting, so would any other
program be, and the governor takes the run's priority away. That also holds if another run has the processors,
so two runs at once both give way.
"""

import contextlib
import itertools
import os
import time
from pathlib import Path

import numpy as np

from fairwire.fairness.paths import Array

from . import priority

LOOK_SECONDS = 0.02
MOST_MISSED_LOOKS = 4  # in a row, in which the stand-in did not get round
LOOKS_FOR_A_SHARE = 12  # over which the run's share of the processors is taken
MOST_TAKEN = 0.85  # of all processors, twice in a row
LEAST_IDLE = 0.1  # of all processors; with less, a program that is kept waiting has nowhere else to go
PROCESSOR_TIMES = ("user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal")  # in /proc/stat


def stand_in(laps: Array) -> None:
    """Visit each processor in turn for ever, and count the laps."""
    processors = os.sched_getaffinity(0)
    while True:
        for processor in processors:
            with contextlib.suppress(OSError):  # it has been switched off
                os.sched_setaffinity(0, {processor})
        laps[0] += 1
        time.sleep(LOOK_SECONDS)


def govern(laps: Array) -> None:
    """Watch the real-time processes of this PID namespace, which are the run's, for ever."""
    priority.promote(0, priority.GOVERNOR)
    usage = _Usage()
    seen = laps[0]
    missed = 0
    times_at_first_miss = processor_times()
    for look in itertools.count(1):
        time.sleep(LOOK_SECONDS)
        missed = missed + 1 if laps[0] == seen else 0
        seen = laps[0]
        if look % LOOKS_FOR_A_SHARE == 0:
            usage.measure()
            if usage.greedy_looks >= 2:
                _demote_all()
        if missed == 1:
            times_at_first_miss = processor_times()
        if missed >= MOST_MISSED_LOOKS:
            missed = 0
            idle = _idle_since(times_at_first_miss)
            levels = _demote_all()
            while laps[0] == seen:
                time.sleep(LOOK_SECONDS / 2)
                levels |= _demote_all()  # a new run may have begun meanwhile
            if idle > LEAST_IDLE:  # only one processor was full, so it is enough to have let others in
                for thread, level in levels.items():
                    priority.promote(thread, level)


def processor_times() -> Array:
    """The ticks of each kind in `PROCESSOR_TIMES` so far, summed over the processors that the run may use."""
    names = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    own = [row[1 : 1 + len(PROCESSOR_TIMES)] for row in rows if row[0] in names]
    return np.array(own, float).reshape(-1, len(PROCESSOR_TIMES)).sum(axis=0)


def _idle_since(earlier: Array) -> float:
    """The part of the processors' time that nobody has used since they had these times."""
    passed = processor_times() - earlier
    return float(passed[PROCESSOR_TIMES.index("idle")] / max(passed.sum(), 1))


class _Usage:
    """How the processors were used between the last two calls of `measure`."""

    def __init__(self) -> None:
        self.greedy_looks = 0  # in a row, in which the run took too much
        self._own = _real_time_ticks()
        self._all = processor_times()

    def measure(self) -> None:
        own = _real_time_ticks()
        everything = processor_times()
        taken = sum(ticks - self._own.get(pid, ticks) for pid, ticks in own.items())
        total = max((everything - self._all).sum(), 1)
        self.greedy_looks = self.greedy_looks + 1 if taken > MOST_TAKEN * total else 0
        self._own = own
        self._all = everything


def _demote_all() -> dict[int, int]:
    """Returns the level that each thread had."""
    levels = {}
    for pid in _real_time_ticks():
        with contextlib.suppress(OSError):
            for thread in map(int, os.listdir(f"/proc/{pid}/task")):
                if level := os.sched_getparam(thread).sched_priority:
                    levels[thread] = level
                    os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))
    return levels


def _real_time_ticks() -> dict[int, int]:
    """The processor time of each real-time process but this one."""
    found = {}
    for pid in (int(name) for name in os.listdir("/proc") if name.isdecimal()):
        with contextlib.suppress(OSError):
            if pid != os.getpid() and priority.is_promoted(pid):
                user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
                found[pid] = int(user) + int(system)
    return found
