"""How a sweep tells its caller what it is doing."""

import logging
from collections.abc import Callable
from pathlib import Path

from fairwire.protocol.counters import Sample

from .planning.job import Task
from .planning.variants import SweepPlan
from .results.metrics import Record


class Watcher:
    """A sweep calls these methods as it goes. This class logs only the warning of a very long wait."""

    def note(self, text: str) -> None:
        """Pass on something that the user should know."""

    def working(self, work: str, part_done: float | None = None) -> None:
        """Hear of work that has no samples to show: planning, or runs in other processes."""

    def begin(self, plan: SweepPlan, folder: Path, left: list[Task]) -> None:
        """Hear that the plan is made, and which of its runs are `left` to do."""
        for warning in plan.warnings:
            logging.getLogger("fairwire").warning(warning)

    def start(self, task: Task) -> Callable[[Sample], None]:
        """Hear that a run starts in this process, and return the function that is given its samples."""
        return lambda sample: None

    def finish(self, record: Record) -> None:
        """Hear that a run has been stored."""
