"""A run's processes must wake on time, whatever else the machine does, and yet never freeze it.

`nice` does nothing against another terminal's work, since Linux shares processors among sessions first.
So each process takes the real-time class where that is allowed. Everywhere, it has a session of its own.
"""

import contextlib
import math
import os
import time
from pathlib import Path

# The switch comes last: its sockets hold what it is late for, and a late sender or price cannot be made good.
SWITCH, ROLE, GOVERNOR = 1, 2, 3
NICE_STEP = 1.25
WATCH_SECONDS = 0.25
MOST_TAKEN = 0.9  # of all processors, in two looks on end: past that, the run gives its priority back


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
    nice = max(-round(math.log(weight, NICE_STEP)), -20)
    with contextlib.suppress(OSError):  # only root may
        os.setpriority(os.PRIO_PROCESS, pid, nice)
        Path(f"/proc/{pid}/autogroup").write_text(str(nice))


def is_promoted(pid: int) -> bool:
    return os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_RR


def govern() -> None:
    """Watch the real-time processes of this PID namespace, which are the run's, for ever."""
    promote(0, GOVERNOR)
    allowed = MOST_TAKEN * len(os.sched_getaffinity(0)) * os.sysconf("SC_CLK_TCK")
    before, then, strikes = _ticks(), time.monotonic(), 0
    while True:
        time.sleep(WATCH_SECONDS)
        ticks, now = _ticks(), time.monotonic()
        taken = sum(count - before.get(pid, count) for pid, count in ticks.items())
        strikes = strikes + 1 if taken > allowed * (now - then) else 0
        before, then = ticks, now
        for pid in ticks if strikes >= 2 else ():
            with contextlib.suppress(OSError):
                for thread in os.listdir(f"/proc/{pid}/task"):
                    os.sched_setscheduler(int(thread), os.SCHED_OTHER, os.sched_param(0))


def _ticks() -> dict[int, int]:
    """The processor time of each real-time process but this one."""
    found = {}
    for pid in (int(name) for name in os.listdir("/proc") if name.isdecimal()):
        with contextlib.suppress(OSError):
            if pid != os.getpid() and is_promoted(pid):
                user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
                found[pid] = int(user) + int(system)
    return found
