"""What the progress of a sweep says of transfers."""

from types import SimpleNamespace

from fairwire.experiments.planning.job import Task
from fairwire.experiments.planning.transfers.job import TransferTask

from . import output


def size(task: Task) -> list[str]:
    """Return words such as "1,200 transfers", or none if the run has no transfers."""
    if not isinstance(task, TransferTask) or not len(task.ideal_seconds):
        return []
    return [_counted(len(task.ideal_seconds))]


def show_count(run: SimpleNamespace) -> None:
    """Print how many transfers a finished run had, if any, and how many of them did not finish."""
    if run.transfers:
        output.say(f"  {_counted(run.transfers)}, {run.unfinished:,} unfinished")


def _counted(count: int) -> str:
    return f"{count:,} {output.noun_for(count, 'transfer')}"
