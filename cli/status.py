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
    """The line's text, and the thread that draws it from `show` until `clear`."""

    def __init__(self) -> None:
        self._text = ""
        self._thread: threading.Thread | None = None
        self._should_stop = threading.Event()
        self._next_piped = 0.0  # when a pipe may get its next line, by the monotonic clock

    def show(self, work: str, part_done: float | None = None) -> None:
        """Name the work that goes on from now, until the next call or `clear`."""
        if part_done is None:
            self._text = work
        else:
            self._text = f"{work}: {min(part_done, 1):.0%}"
        if not self._thread:
            self._should_stop.clear()
            began = time.monotonic()
            self._thread = threading.Thread(target=self._draw, args=[began], daemon=True)
            self._thread.start()

    def clear(self) -> None:
        """End the thread, which erases the line. Call this before printing anything else, or forking."""
        if self._thread:
            self._should_stop.set()
            self._thread.join()
            self._thread = None

    def _draw(self, began: float) -> None:
        """Keep the line up to date until it is cleared, and then erase it."""
        on_screen = ""
        pause_seconds = QUIET_SECONDS
        while not self._should_stop.wait(pause_seconds):
            pause_seconds = REDRAW_SECONDS
            now = time.monotonic()
            line = f"{self._text} ({now - began:.0f} s)"
            if sys.stderr.isatty():
                on_screen = _overwrite(on_screen, line)
            elif now >= self._next_piped:
                self._next_piped = now + PIPED_SECONDS
                _write(f"{line}\n")
        if on_screen:
            blanks = " " * len(on_screen)
            _write(f"\r{blanks}\r")


def _overwrite(old_line: str, new_line: str) -> str:
    """Draw a line over the one that the terminal shows, and return what it then shows."""
    width = shutil.get_terminal_size().columns - 1  # a line that wraps could not be erased
    padded = new_line.ljust(len(old_line))
    shown = padded[:width]
    _write(f"\r{shown}")
    return shown


def _write(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


STATUS = StatusLine()
