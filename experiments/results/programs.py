"""What is stored of a user's programs: a row of the programs table for each, and its output in a file."""

from collections.abc import Sequence

from fairwire.protocol.programs import Outcome

from ..planning.job import Task
from .columns import Columns


def program_rows(task: Task, outcomes: Sequence[Outcome]) -> Columns:
    """Return a row for each server and each client of a run."""
    if not outcomes:
        return {}
    flows = task.job.timeline.flows
    return {
        "flow": [flows[outcome.flow].name for outcome in outcomes],
        "role": [outcome.role for outcome in outcomes],
        "command": [outcome.command for outcome in outcomes],
        "exit_status": [outcome.exit_status for outcome in outcomes],
        "stopped": [outcome.stopped for outcome in outcomes],
        "output": list(output_files(task, outcomes)),
    }


def output_files(task: Task, outcomes: Sequence[Outcome]) -> dict[str, bytes]:
    """Return what each program printed, by the path of its file within the results' folder."""
    files = {}
    for outcome in outcomes:
        path = f"programs/{task.number:04d}/flow{outcome.flow + 1}-{outcome.role}.txt"
        files[path] = outcome.output
    return files
