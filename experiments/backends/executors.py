"""Where runs happen: on this machine's cores, on its emulator, or on a Dask cluster.

`on_cores`, `on_packets` and `on_cluster` each take a sweep's tasks, and yield a record as each run ends.
"""

import errno
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import groupby
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from fairwire.emulation.messages import NetworkConfig
from fairwire.emulation.testbed import Testbed
from fairwire.fairness import InputError, RunError
from fairwire.protocol.counters import Sample

from ..planning.job import Job, Task
from ..planning.lengths import Report, part_done
from ..results.files import hand_over
from ..results.metrics import Record, failure, judge
from .emulator import check_machine
from .kinds import See, emulate, simulate

MOST_WINDOWS_WORKERS = 61  # Python's process pool allows no more there
REPORT_SECONDS = 0.25  # how often progress is reported while workers simulate
CONNECT_SECONDS = 10  # how long a Dask scheduler has to answer
LOCK_RETRY_SECONDS = 0.2
# The name of an abstract socket: there is one for each machine, and it leaves no file behind.
EMULATION_LOCK = "\0fairwire-emulation"

Records = Generator[Record, None, None]
NetworkConfigFor = Callable[[Job], NetworkConfig]
Watch = Callable[[Task], See]  # is told that a run starts, and returns what is to see its samples

# In a worker process: the array, shared with its parent, that says what part of each run is done.
_parts_done: Any = None


def _ignore(sample: Sample) -> None:
    """Stand in for a watcher where nobody looks at the samples."""


# On this machine's cores.


def simulate_one(task: Task, see: See = _ignore) -> Record:
    """Simulate a run and judge it. A run that fails gives a record that says so."""
    try:
        trace = simulate(task, see)
        return judge(task, trace)
    except RunError as error:
        return failure(task, error)


def on_cores(tasks: list[Task], watch: Watch, report: Report) -> Records:
    """Simulate the tasks, several at once if that is possible.

    `watch` sees the runs that happen in this process. For those in other processes, `report` is told how
    far they have come.
    """
    workers = min(_usable_cores(), len(tasks))
    may_have_children = not multiprocessing.current_process().daemon
    if workers > 1 and may_have_children:
        yield from _in_worker_processes(tasks, workers, report)
        return
    for task in tasks:
        yield simulate_one(task, watch(task))


def _usable_cores() -> int:
    """Return how many worker processes can run at once here."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    cores = os.cpu_count() or 1
    if sys.platform == "win32":
        return min(cores, MOST_WINDOWS_WORKERS)
    return cores


def _start_method() -> str:
    """Return how to start worker processes: as the program has chosen, or else by forking on Linux."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    if chosen:
        return chosen
    return "fork" if sys.platform == "linux" else "spawn"


def _in_worker_processes(tasks: list[Task], workers: int, report: Report) -> Records:
    """Simulate the tasks in a pool of processes, and yield their records in the order in which they end."""
    context = multiprocessing.get_context(_start_method())
    # Nothing is sent through this pipe. The workers end when the parent's end of it closes.
    worker_end, parent_end = context.Pipe(duplex=False)
    parts_done = context.RawArray("d", len(tasks))
    pool = ProcessPoolExecutor(
        max_workers=workers,
        mp_context=context,
        initializer=_start_worker,
        initargs=(worker_end, parent_end, parts_done),
    )

    def report_progress() -> None:
        report("simulating", sum(parts_done) / len(tasks))

    with pool, worker_end, parent_end:
        try:
            finished: SimpleQueue[Future[Record]] = SimpleQueue()
            for place, task in enumerate(tasks):
                future = pool.submit(_simulate_in_worker, task, place)
                future.add_done_callback(finished.put)
            for _ in tasks:
                yield _next_record(finished, report_progress)
        except BrokenExecutor:
            raise RunError("a simulation's process died; the machine may be out of memory") from None


def _next_record(finished: "SimpleQueue[Future[Record]]", meanwhile: Callable[[], None]) -> Record:
    """Wait for the next run to end, and call `meanwhile` at intervals until then."""
    while True:
        try:
            future = finished.get(timeout=REPORT_SECONDS)
            return future.result()
        except Empty:
            meanwhile()


def _start_worker(worker_end: Connection, parent_end: Connection, parts_done: Any) -> None:
    """Set up a worker process, which leaves Ctrl-C to its parent and ends when its parent does."""
    global _parts_done
    _parts_done = parts_done

    def exit_when_pipe_closes() -> None:
        worker_end.poll(None)
        os._exit(1)

    # This process's copy of the parent's end would keep the pipe open.
    parent_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_pipe_closes, daemon=True).start()


def _simulate_in_worker(task: Task, place: int) -> Record:
    """Simulate a run, and keep its progress at this place of the shared array."""

    def note_progress(sample: Sample) -> None:
        _parts_done[place] = part_done(task.job, sample)

    record = simulate_one(task, note_progress)
    _parts_done[place] = 1
    return record


# On this machine's emulator.


def on_packets(
    tasks: list[Task],
    watch: Watch,
    network_config_for: NetworkConfigFor,
    captures: Callable[[int], Path] | None,
) -> Records:
    """Carry out the tasks on packets, one after another.

    Runs that are slowed down alike share one testbed. A failure ends the sweep, since the testbed is then in
    doubt. `captures` gives the folder for a run's packet captures, by the run's number.
    """
    task = tasks[0]  # always the one to blame for a failure
    try:
        for network_config, group in groupby(tasks, lambda task: network_config_for(task.job)):
            alike_tasks = list(group)
            task = alike_tasks[0]
            with Testbed(network_config) as testbed:
                for task in alike_tasks:
                    see = watch(task)
                    folder = captures(task.number) if captures else None
                    yield _emulate_one(testbed, task, see, folder)
    except RunError as error:
        yield failure(task, error)


def _emulate_one(testbed: Testbed, task: Task, see: See, captures: Path | None) -> Record:
    """Carry out a run on packets and judge it. Its captures go to the user even if it fails."""
    try:
        trace = emulate(testbed, task, see, captures)
        return judge(task, trace)
    finally:
        if captures:
            for path in captures.iterdir():
                hand_over(path)


# On a Dask cluster.


def connect(address: str) -> Any:
    """Return a client of the Dask scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in fairwire\'s checkout, run `pip install ".[cluster]"`'
        ) from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def on_cluster(tasks: list[Task], client: Any, network_config_for: NetworkConfigFor | None) -> Records:
    """Carry out the tasks on a cluster: on packets if there is a `network_config_for`, or else simulated.

    Dask gives a lost worker's runs to another. Each record is yielded as soon as it arrives, so that it can
    be stored here.
    """
    import distributed

    pending = {}
    for task in tasks:
        network_config = network_config_for(task.job) if network_config_for else None
        future = client.submit(_on_dask_worker, task, network_config, pure=False)
        pending[future] = task
    for future in distributed.as_completed(list(pending), loop=client.loop):
        task = pending.pop(future)
        try:
            record = future.result()
        except Exception as error:
            message = f"on the cluster: {type(error).__name__}: {error}"
            record = failure(task, RunError(message))
        yield record


def _on_dask_worker(task: Task, network_config: NetworkConfig | None) -> Record:
    """Carry out one run on a machine of the cluster."""
    if not network_config:
        return simulate_one(task)
    check_machine(network_config, [task.job])
    with _only_emulation_on_machine():
        [record] = on_packets(
            [task],
            watch=lambda task: _ignore,
            network_config_for=lambda job: network_config,
            captures=None,
        )
    return record


@contextmanager
def _only_emulation_on_machine() -> Iterator[None]:
    """Wait until no other worker on this machine runs on packets, and keep them waiting meanwhile."""
    with socket.socket(socket.AF_UNIX) as lock:
        while True:
            try:
                lock.bind(EMULATION_LOCK)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                time.sleep(LOCK_RETRY_SECONDS)
        yield
