"""How a sweep tells its caller what it is doing."""

import logging
from collections.abc import Callable
from pathlib import Path

from fairwire.protocol.counters import Sample

from .planning.job import Task
from .planning.plan import Plan
from .results.metrics import Record


class Watcher:
    """Told how a sweep goes. This one logs only the warning that it will take very long."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def working(self, work: str, part_done: float | None = None) -> None:
        """Work is going on that has no samples to show: planning, or runs in other processes."""

    def begin(self, plan: Plan, folder: Path, left: int) -> None:
        """The plan is made, and so many of its runs are left to do."""
        for warning in plan.warnings:
            logging.getLogger("fairwire").warning(warning)

    def start(self, task: Task) -> Callable[[Sample], None]:
        """A run starts in this process. Returns the function that is given its samples."""
        return lambda sample: None

    def finish(self, record: Record) -> None:
        """A run has been stored."""
