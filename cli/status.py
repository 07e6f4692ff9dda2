"""One line on standard error that says what a long command is doing, and for how long it has done so.

A thread draws it, so it also moves while the work itself is silent, as when a loop is being compiled.
"""

import shutil
import sys
import threading
import time

QUIET_SECONDS = 1.0  # quicker work shows nothing
REDRAW_SECONDS = 0.25
PIPED_SECONDS = 10.0  # between two lines in a pipe or a log, where none can be erased


class StatusLine:
    def __init__(self) -> None:
        self._text = ""
        self._thread: threading.Thread | None = None
        self._is_cleared = threading.Event()
        self._next_piped = 0.0

    def show(self, work: str, part_done: float | None = None) -> None:
        """Name the work that goes on from now, until the next call or `clear`."""
        self._text = work if part_done is None else f"{work}: {min(part_done, 1):.0%}"
        if not self._thread:
            self._is_cleared.clear()
            self._thread = threading.Thread(target=self._draw, args=[time.monotonic()], daemon=True)
            self._thread.start()

    def clear(self) -> None:
        """Call this before printing anything else, and before a fork."""
        if self._thread:
            self._is_cleared.set()
            self._thread.join()
            self._thread = None

    def _draw(self, began: float) -> None:
        drawn = ""
        pause = QUIET_SECONDS
        while not self._is_cleared.wait(pause):
            pause = REDRAW_SECONDS
            now = time.monotonic()
            line = f"{self._text} ({now - began:.0f} s)"
            if sys.stderr.isatty():
                width = shutil.get_terminal_size().columns - 1  # a line that wraps could not be erased
                drawn = line.ljust(len(drawn))[:width]
                _write(f"\r{drawn}")
            elif now >= self._next_piped:
                self._next_piped = now + PIPED_SECONDS
                _write(f"{line}\n")
        if drawn:
            _write("\r" + " " * len(drawn) + "\r")


def _write(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


STATUS = StatusLine()
