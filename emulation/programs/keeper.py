"""The keeper of one program: process 1 of its namespaces, which starts it, stops it and keeps its output.

When the keeper ends, the kernel ends all that the program has started, daemons included.
"""

import contextlib
import math
import os
import select
import signal
import subprocess
import time
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fairwire.fairness.paths import Array
from fairwire.hosts import linux
from fairwire.protocol.counters import Clock

from ..processes import PR_SET_PDEATHSIG, SCRATCH, ChildPipe, command
from ..shared_counters import shared
from .rights import callers_rights

LOOK_SECONDS = 0.01  # between two looks at the program and the clock
TERMINATE_SECONDS = 2.0  # that a program has to end after SIGTERM, before it is killed
QUIET_SECONDS = 0.1  # after its shell has ended, a program that is silent for this long has said all
KEPT_BYTES = 1 << 19  # of the start of its output, and as much of the end
READ_BYTES = 1 << 16


class Schedule(NamedTuple):
    """Tells a keeper when to start its program and when to stop it, in seconds into the run."""

    start: float = -math.inf
    stop: float = math.inf


class Report(NamedTuple):
    """What a keeper shows the supervisor, in shared memory. Each holds one number."""

    has_namespaces: Array
    stopped: Array  # 1 if the keeper has told the program to end
    ended_at: Array
    exit_status: Array  # NaN until it has ended, and its output has been written


class Output:
    """Writes the start of a program's output to a file as it comes, and its end when it has ended."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._total_bytes = 0
        self._end = bytearray()

    def add(self, data: bytes) -> None:
        """Take more of what the program has printed."""
        room = max(KEPT_BYTES - self._total_bytes, 0)
        self._file.write(data[:room])
        self._end += data[room:]
        del self._end[:-KEPT_BYTES]
        self._total_bytes += len(data)

    def finish(self) -> None:
        """Write the end, after a line that says how much is missing before it."""
        left_out = self._total_bytes - KEPT_BYTES - len(self._end)
        if left_out > 0:
            self._file.write(f"\n[{left_out:,} bytes are left out]\n".encode())
        self._file.write(self._end)


class Keeper:
    """Does the work of a forked child. Each update from its pipe is a new `Schedule`."""

    def __init__(self, shell_line: str, environment: dict[str, str], log: Path, clock: Clock) -> None:
        self.report = Report(
            has_namespaces=shared(1),
            stopped=shared(1),
            ended_at=shared(1, fill=math.inf),
            exit_status=shared(1, fill=math.nan),
        )
        self._shell_line = shell_line
        self._environment = environment
        self._log = log
        self._clock = clock
        self._schedule = Schedule(start=math.inf)
        self._kill_at = math.inf

    def work(self, pipe: ChildPipe) -> None:
        """Make the namespaces, and keep the program in them. It returns only if that fails."""
        linux.call("unshare", linux.CLONE_NEWNET | linux.CLONE_NEWNS | linux.CLONE_NEWPID)
        # Only a child is in the new PID namespace. This process stays as the supervisor's handle on it.
        if os.fork():
            os.wait()
            return
        linux.call("prctl", PR_SET_PDEATHSIG, signal.SIGKILL)

        with self._log.open("wb", buffering=0) as log_file:
            # The program sees neither the run's processes nor the switch's files.
            command(["mount", "-n", "-t", "proc", "proc", "/proc"])
            command(["mount", "-n", "-t", "tmpfs", "-o", "mode=1777", "tmpfs", str(SCRATCH)])
            self.report.has_namespaces[0] = 1
            while (seconds_left := self._schedule.start - self._clock()) > 0:
                time.sleep(min(seconds_left, LOOK_SECONDS))
                self._take_schedule(pipe)
            self._keep(pipe, Output(log_file))

    def _take_schedule(self, pipe: ChildPipe) -> None:
        for schedule in pipe.updates():
            self._schedule = schedule

    def _keep(self, pipe: ChildPipe, output: Output) -> None:
        """Run the program to its end and report on it. Then go on reading what its daemons print."""
        reading_end, writing_end = os.pipe()  # ours stays open, so the pipe never reads as closed
        rights, environment = callers_rights(self._environment)
        process = subprocess.Popen(
            [*rights, "sh", "-c", self._shell_line],
            stdin=subprocess.PIPE,  # it is left open, since some servers end when their input does
            stdout=writing_end,
            stderr=writing_end,
            env=environment,
            start_new_session=True,
        )
        while process.poll() is None:
            output.add(_read(reading_end, LOOK_SECONDS))
            self._take_schedule(pipe)
            self._stop_if_due(process.pid)
        self.report.ended_at[0] = self._clock()

        # The shell may have ended before the program that it ran has printed its last words.
        last_words_until = time.monotonic() + TERMINATE_SECONDS
        while (data := _read(reading_end, QUIET_SECONDS)) and time.monotonic() < last_words_until:
            output.add(data)
        output.finish()
        self.report.exit_status[0] = process.returncode
        while True:
            _read(reading_end, TERMINATE_SECONDS)

    def _stop_if_due(self, leader: int) -> None:
        """Ask the program's process group to end once its time is over, and kill it a while later."""
        if self.report.stopped[0]:
            if time.monotonic() >= self._kill_at:
                _signal_group(leader, signal.SIGKILL)
        elif self._clock() >= self._schedule.stop:
            self.report.stopped[0] = 1
            self._kill_at = time.monotonic() + TERMINATE_SECONDS
            _signal_group(leader, signal.SIGTERM)


def _read(descriptor: int, seconds: float) -> bytes:
    """Return what a pipe holds, or nothing if it stays empty for this long."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    if not poller.poll(1e3 * seconds):
        return b""
    return os.read(descriptor, READ_BYTES)


def _signal_group(leader: int, signal_number: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(leader, signal_number)
