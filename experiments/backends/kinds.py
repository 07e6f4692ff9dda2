"""Start a run on either backend, in the way that the kind of its traffic needs."""

from collections.abc import Callable
from pathlib import Path

from fairwire.emulation.testbed import Testbed
from fairwire.emulation.transfers.messages import TransferCounts
from fairwire.protocol.counters import Sample

from ..planning.job import Task
from ..planning.kinds import make_run_config
from ..planning.transfers.job import TransferTask
from . import emulator, simulator
from .simulation import Simulation
from .trace import Trace
from .transfers.simulation import TransferSimulation
from .transfers.trace import TransferTrace

See = Callable[[Sample], None]  # is given each sample of a run, as it is taken


def simulate(task: Task, see: See = lambda sample: None) -> Trace:
    """Play a run in the simulator, and return its trace."""
    if not isinstance(task, TransferTask):
        return simulator.play(task, Simulation(task.job), see)
    simulation = TransferSimulation(task.job)
    trace = simulator.play(task, simulation, see)
    return TransferTrace(**vars(trace), transfer_seconds=simulation.transfer_seconds)


def emulate(testbed: Testbed, task: Task, see: See, captures: Path | None) -> Trace:
    """Carry out a run on packets, and return its trace. `captures` is a folder for packet captures."""
    trace, counts = emulator.play(testbed, task, make_run_config(task.job), see, captures)
    if not isinstance(counts, TransferCounts):
        return trace
    return TransferTrace(**vars(trace), transfer_seconds=counts.transfer_seconds / task.job.dilation)
