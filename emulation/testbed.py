"""The harness's handle on an emulated network, which has its own network, mount and PID namespaces."""

import contextlib
import math
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from fairwire.controller import framework
from fairwire.fairness.errors import RunError
from fairwire.protocol.counters import Sample
from fairwire.topologies.controls import State

from .machine import isolation, search_path
from .messages import Counts, NetworkConfig, RunConfig, Session


class Testbed:
    def __init__(self, boot: NetworkConfig) -> None:
        self.boot = boot

    def __enter__(self) -> "Testbed":
        self._connection, theirs = Pipe()
        terminal = None if self.boot.interactive else subprocess.DEVNULL
        with theirs:
            self._process = subprocess.Popen(
                [
                    *isolation(),
                    sys.executable,
                    "-P",
                    "-m",
                    "fairwire.emulation.supervisor",
                    str(theirs.fileno()),
                ],
                stdin=terminal,
                stdout=terminal,
                stderr=None if self.boot.interactive else subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                start_new_session=not self.boot.interactive,
                env={
                    **os.environ,
                    "PATH": search_path(),
                    "OPENBLAS_NUM_THREADS": "1",
                    "LC_ALL": "C.UTF-8",
                    framework.VARIABLE: self.boot.controller,
                },
            )
        try:
            self._send(self.boot)
            self.facts: dict[str, Any] = self._receive(
                self.boot.patience * (6 + len(self.boot.timeline.graph.nodes) / 5)
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, failure: object = True, *_: object) -> None:
        """`unshare` ends only when every process in the supervisor's namespace has."""
        self._connection.close()  # an idle supervisor takes this as its sign to go
        children = Path(f"/proc/{self._process.pid}/task/{self._process.pid}/children")
        with contextlib.suppress(OSError):
            for pid in children.read_text().split() if failure else ():
                os.kill(int(pid), signal.SIGKILL)
        try:
            self._process.communicate(timeout=6 * self.boot.patience)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def run(self, script: RunConfig, see: Callable[[Sample], None], captures: Path | None = None) -> Counts:
        self._send((script, captures))
        timeout = 10 * self.boot.patience
        while not isinstance(message := self._receive(timeout), Counts):
            timeout = 2 * self.boot.patience
            for sample in message:
                see(sample)
        return message

    def shell(self, session: Session) -> None:
        self._send(session)
        self._receive(None)

    def steer(self, message: Session | State) -> None:
        """Begin a run that has no end, or change it."""
        self._send(message)

    def sample(self) -> Sample:
        """The next of such a run."""
        return self._receive(10 * self.boot.patience)

    def _send(self, message: object) -> None:
        try:
            self._connection.send(message)
        except OSError:
            self._receive(self.boot.patience)

    def _hears_within(self, timeout: float | None) -> bool:
        """It waits a second at a time, so that a stall of the whole run does not count as a hang."""
        if timeout is None:
            return self._connection.poll(None)
        return any(self._connection.poll(1) for _ in range(math.ceil(timeout)))

    def _receive(self, timeout: float | None) -> Any:
        try:
            if not self._hears_within(timeout):
                raise RunError(f"the supervisor hangs: it has said nothing for {timeout:.0f} s")
            message = self._connection.recv()
        except (EOFError, OSError):
            said = self._process.stderr.read().decode(errors="replace") if self._process.stderr else ""
            lines = [line for line in said.splitlines() if "sigprocmask" not in line]  # unshare, on a kill
            raise RunError(f"the supervisor died: {lines[-1] if lines else 'it was killed'}") from None
        if isinstance(message, RunError):
            raise message
        return message
