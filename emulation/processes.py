"""Child processes. Each has a deadline or a heartbeat, and fails with its own last words."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.fairness.errors import InputError, RunError
from fairwire.fairness.paths import Array
from fairwire.hosts import linux

from . import priority
from .shared_counters import shared

SCRATCH = Path("/dev/shm")  # the supervisor mounts a private one here
PR_SET_NAME, PR_SET_PDEATHSIG = 15, 1


def command(arguments: Sequence[str], lines: Sequence[str] = (), timeout: float = 120) -> str:
    """Run a short command to its end, with `lines` as its input."""
    try:
        text = "".join(f"{line}\n" for line in lines)
        done = subprocess.run(arguments, input=text, capture_output=True, text=True, timeout=timeout)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{arguments[0]} did not finish: {error}"[:400]) from None
    if done.returncode:
        raise RunError(f"`{' '.join(arguments)[:100]}` failed: {done.stderr.strip()[-400:]}")
    return done.stdout


class ChildPipe:
    """A forked child's end of its line to the supervisor."""

    def __init__(self, heartbeat: Array, pipe: Connection) -> None:
        self.heartbeat = heartbeat
        self.pipe = pipe
        self._waiting = select.poll()  # the pipe's own `poll` builds a selector each time, which is slow
        self._waiting.register(pipe, select.POLLIN)

    def beat(self) -> None:
        self.heartbeat[0] = time.monotonic()

    def updates(self) -> list[Any]:
        waiting = []
        while self._waiting.poll(0):
            waiting.append(self.pipe.recv())
        return [order for order in waiting if order is not None]  # None is only the sign to start

    def fileno(self) -> int:
        return self.pipe.fileno()


@dataclass
class _Child:
    pid: int
    log: Path
    heartbeat: Array | None = None
    process: subprocess.Popen[bytes] | None = None
    pipe: Connection | None = None


class Children:
    """A group of children that end together."""

    def __init__(self, patience: float) -> None:
        self.patience = patience  # seconds of silence that count as a hang
        self._children: dict[str, _Child] = {}
        self._checked = time.monotonic()

    def __enter__(self) -> "Children":
        return self

    def __exit__(self, *exception: object) -> None:
        self.end(*self._children)

    def spawn(self, name: str, arguments: Sequence[str]) -> int:
        with self._log().open("wb") as log:
            try:
                process = subprocess.Popen(
                    arguments, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
                )
            except OSError as error:
                raise RunError(f"{name} cannot start: {error}; run `fairwire doctor`") from None
        self._children[name] = _Child(process.pid, Path(log.name), process=process)
        return process.pid

    def fork(
        self,
        name: str,
        title: str,
        work: Callable[[ChildPipe], Any],
        orders: object = None,
        beats: bool = True,
    ) -> None:
        """Run `work` in a copy of this process, with imports done. If it `beats`, silence is a hang."""
        heartbeat, log = shared(1, fill=time.monotonic() + self.patience), self._log()
        theirs, ours = Pipe()
        log.touch()
        if pid := os.fork():
            theirs.close()
            self._children[name] = _Child(pid, log, heartbeat if beats else None, pipe=ours)
            self.tell(name, orders)
            return
        try:
            os.setsid()
            linux.call("prctl", PR_SET_PDEATHSIG, signal.SIGKILL)
            linux.call("prctl", PR_SET_NAME, title.encode())
            with log.open("ab") as file:
                os.dup2(file.fileno(), 1)
                os.dup2(file.fileno(), 2)
            theirs.poll(None)
            work(ChildPipe(heartbeat, theirs))
        except (RunError, InputError) as error:
            print(error, file=sys.stderr)
        except BaseException as error:
            traceback.print_exception(error, limit=0)
        finally:
            sys.stderr.flush()
            os._exit(1)

    def tell(self, name: str, orders: object) -> None:
        """A child that has died is found by `check`."""
        if (child := self._children.get(name)) and child.pipe:
            with contextlib.suppress(ConnectionError):
                child.pipe.send(orders)

    def end(self, *names: str, how: int = signal.SIGKILL) -> None:
        ending = [self._children.pop(name) for name in names if name in self._children]
        for child in ending:
            os.kill(child.pid, how)
        for child in ending:
            if child.process:
                child.process.communicate()
            else:
                os.waitpid(child.pid, 0)
            if child.pipe:
                child.pipe.close()
            child.log.unlink()

    def promote(self, level: int, but: str = "") -> None:
        for name, child in self._children.items():
            if name != but:
                priority.promote_all(child.pid, level)

    def processor_times(self) -> dict[int, Array]:
        """The seconds that each child has run, and that it has been ready to run without a processor."""
        found = {}
        for child in self._children.values():
            with contextlib.suppress(OSError):
                nanoseconds = Path(f"/proc/{child.pid}/schedstat").read_text().split()[:2]
                found[child.pid] = np.array(nanoseconds, float) / 1e9
        return found

    def said(self, name: str) -> str:
        return self._children[name].log.read_text(errors="replace")

    def check(self) -> None:
        now = time.monotonic()
        paused, self._checked = now - self._checked > 1, now  # the whole machine may have stood still
        for name, child in self._children.items():
            if ended := os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                how = "exit status" if ended.si_code == os.CLD_EXITED else "signal"
                words = " ".join(self.said(name).strip().splitlines()[-3:])[-500:]
                raise RunError(f"{name} died ({how} {ended.si_status})" + (f": {words}" if words else ""))
            if child.heartbeat is not None and paused:
                child.heartbeat[0] = max(child.heartbeat[0], now - self.patience + 1)
            elif child.heartbeat is not None and now - child.heartbeat[0] > self.patience:
                raise RunError(f"{name} hangs: it has done nothing for {self.patience:.0f} s")

    def wait(self, condition: Callable[[], Any], failure: Callable[[], str]) -> None:
        waited = 0.0
        while not condition():
            before = time.monotonic()
            self.check()
            if waited > 3 * self.patience:
                raise RunError(failure())
            time.sleep(0.005)
            waited += min(time.monotonic() - before, 1)  # a longer look was a stall of the whole machine

    def _log(self) -> Path:
        return SCRATCH / f"{time.monotonic_ns()}.log"
