"""Runs on a machine that stalls, has one core, or has other work. Name some groups, or none for all."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from networks import HELD_OUT

from fairwire.experiments import Results

STALL_SECONDS = 0.1
STALL_PERIOD_SECONDS = 2.0


@contextlib.contextmanager
def running(*arguments: str, cores: str = "") -> Iterator[subprocess.Popen[bytes]]:
    """`fairwire run` in a process of its own. On leaving, wait for it and print its runs."""
    with tempfile.TemporaryDirectory() as out:
        pinned = ["taskset", "-c", cores] if cores else []
        command = [*pinned, sys.executable, "-m", "fairwire.cli", "run", *arguments, "--out", out]
        began = time.monotonic()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        yield process
        process.wait()
        for row in Results(out).runs.itertuples():
            print(f"  {row.title} α={row.alpha:g}: {row.status}, worst {row.worst_error:.2%} {row.note}")
        print(f"  in {time.monotonic() - began:.0f} s", flush=True)


def family(pid: int) -> list[int]:
    """A process and all that descend from it."""
    found = [pid]
    with contextlib.suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in listing.read_text().split():
                found += family(int(child))
    return found


def stalls() -> None:
    print("all of a run's processes stopped for 100 ms in every 2 s")
    for name in HELD_OUT[0], HELD_OUT[3]:
        with running(name, "--duration", "20s", "--no-report") as process:
            while process.poll() is None:
                time.sleep(STALL_PERIOD_SECONDS - STALL_SECONDS)
                pids = family(process.pid)
                for how, pause in (signal.SIGSTOP, STALL_SECONDS), (signal.SIGCONT, 0):
                    for pid in pids:
                        with contextlib.suppress(ProcessLookupError):
                            os.kill(pid, how)
                    time.sleep(pause)


@contextlib.contextmanager
def ordinary_program(core: int) -> Iterator[None]:
    """A thread that wakes every millisecond on one core. On leaving, print its longest wait."""
    done = threading.Event()
    waits = []

    def wake() -> None:
        os.sched_setaffinity(0, {core})
        while not done.is_set():
            before = time.monotonic()
            time.sleep(0.001)
            waits.append(time.monotonic() - before)

    thread = threading.Thread(target=wake)
    thread.start()
    yield
    done.set()
    thread.join()
    print(f"  an ordinary program waited {1e3 * max(waits):.0f} ms at most", flush=True)


def one_core() -> None:
    print("the demo on one core")
    with ordinary_program(0), running("demo", cores="0"):
        pass


def overload() -> None:
    print("two sweeps at once, each far beyond what the machine can carry")
    sweep = [
        "single-link,capacity=3Gbit",
        "--scale",
        "1",
        "--alpha",
        "1,2",
        "--duration",
        "3s",
        "--no-report",
    ]
    with ordinary_program(0), running(*sweep), running(*sweep):
        pass


GROUPS = {group.__name__: group for group in (stalls, one_core, overload)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or GROUPS:
        GROUPS[chosen]()
