"""A run's processes must wake on time, whatever else the machine does, and yet never freeze it.

`nice` does nothing against another terminal's work, since Linux shares processors among sessions first.
So each process takes the real-time class where that is allowed. Everywhere, it has a session of its own.
`governor.py` keeps that class from starving other programs.
"""

import contextlib
import math
import os
from pathlib import Path

# The switch comes last: its sockets hold what it is late for, and a late sender or price cannot be made good.
SWITCH, ROLE, GOVERNOR = 1, 2, 3
NICE_STEP = 1.25
MOST_WEIGHT = 20  # ordinary shares; with more, another program would wait long for its turn


def promote(pid: int, level: int) -> bool:
    """Only that thread: whatever it starts is ordinary again."""
    try:
        os.sched_setscheduler(pid, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(level))
    except OSError:
        return False
    return True


def promote_all(pid: int, level: int) -> None:
    """Every thread of a process."""
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            promote(int(thread), level)


def weigh(pid: int, weight: float) -> None:
    """Without the real-time class, give a process with its own session this many ordinary shares."""
    nice = -round(math.log(min(weight, MOST_WEIGHT), NICE_STEP))
    with contextlib.suppress(OSError):  # only root may
        os.setpriority(os.PRIO_PROCESS, pid, nice)
        Path(f"/proc/{pid}/autogroup").write_text(str(nice))


def is_promoted(pid: int) -> bool:
    return os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_RR
