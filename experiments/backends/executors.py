"""Where runs happen: on this machine's cores, on its emulator, or on a Dask cluster. Each yields records."""

import errno
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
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
from .emulator import check_machine, emulate
from .simulator import simulate

MOST_WINDOWS_WORKERS = 61
REPORT_SECONDS = 0.25
Records = Generator[Record, None, None]
Boots = Callable[[Job], NetworkConfig]
Watch = Callable[[Task], Callable[[Sample], None]]  # told that a run starts; gives what sees its samples

_parts_done: Any = None  # in a worker: the array that it shares with its parent, by run


def simulate_one(task: Task, see: Callable[[Sample], None] = lambda sample: None) -> Record:
    try:
        return judge(task, simulate(task, see))
    except RunError as error:
        return failure(task, error)


def on_cores(tasks: list[Task], watch: Watch, report: Report) -> Records:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = min(cores, MOST_WINDOWS_WORKERS) if sys.platform == "win32" else cores
    if min(cores, len(tasks)) <= 1 or multiprocessing.current_process().daemon:
        yield from (simulate_one(task, watch(task)) for task in tasks)
        return
    context = multiprocessing.get_context(
        multiprocessing.get_start_method(allow_none=True) or ("fork" if sys.platform == "linux" else "spawn")
    )
    lifeline, held = context.Pipe(duplex=False)
    parts_done = context.RawArray("d", len(tasks))
    pool = ProcessPoolExecutor(min(cores, len(tasks)), context, _start_worker, (lifeline, held, parts_done))
    with pool, lifeline, held:
        try:
            finished: SimpleQueue[Future[Record]] = SimpleQueue()
            for place, task in enumerate(tasks):
                pool.submit(_simulate_in_worker, task, place).add_done_callback(finished.put)
            for _ in tasks:
                yield _next_record(finished, lambda: report("simulating", sum(parts_done) / len(tasks)))
        except BrokenExecutor:
            raise RunError("a simulation's process died; the machine may be out of memory") from None


def _next_record(finished: "SimpleQueue[Future[Record]]", meanwhile: Callable[[], None]) -> Record:
    while True:
        try:
            return finished.get(timeout=REPORT_SECONDS).result()
        except Empty:
            meanwhile()


def _start_worker(lifeline: Connection, held: Connection, parts_done: Any) -> None:
    global _parts_done
    _parts_done = parts_done
    _end_with_parent(lifeline, held)


def _simulate_in_worker(task: Task, place: int) -> Record:
    def see(sample: Sample) -> None:
        _parts_done[place] = part_done(task.job, sample)

    record = simulate_one(task, see)
    _parts_done[place] = 1
    return record


def on_packets(
    tasks: list[Task], watch: Watch, boot: Boots, captures: Callable[[int], Path] | None
) -> Records:
    """Runs that are slowed down alike share a boot. A failure ends the sweep, since that is then in doubt."""
    task = tasks[0]
    try:
        for network, group in groupby(tasks, lambda task: boot(task.job)):
            alike = list(group)
            task = alike[0]
            with Testbed(network) as testbed:
                for task in alike:
                    yield _emulate_one(
                        testbed, task, watch(task), captures(task.number) if captures else None
                    )
    except RunError as error:
        yield failure(task, error)


def _emulate_one(
    testbed: Testbed, task: Task, see: Callable[[Sample], None], captures: Path | None
) -> Record:
    try:
        return judge(task, emulate(testbed, task, see, captures))
    finally:
        for path in captures.iterdir() if captures else ():
            hand_over(path)


def on_cluster(tasks: list[Task], client: Any, boot: Boots | None) -> Records:
    """Dask gives a lost worker's runs to another. Each record is stored here as soon as it arrives."""
    import distributed

    pending = {client.submit(_on_worker, task, boot and boot(task.job), pure=False): task for task in tasks}
    for future in distributed.as_completed(list(pending), loop=client.loop):
        task = pending.pop(future)
        try:
            record = future.result()
        except Exception as error:
            record = failure(task, RunError(f"on the cluster: {type(error).__name__}: {error}"))
        yield record


def connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in fairwire\'s checkout, run `pip install ".[cluster]"`'
        ) from None
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def _on_worker(task: Task, boot: NetworkConfig | None) -> Record:
    if not boot:
        return simulate_one(task)
    check_machine(boot, [task.job])
    with socket.socket(
        socket.AF_UNIX
    ) as lock:  # an abstract name is one for each machine, and leaves no file
        while True:
            try:
                lock.bind("\0fairwire-emulation")
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                time.sleep(0.2)
        [record] = on_packets([task], lambda task: lambda sample: None, lambda job: boot, None)
    return record


def _end_with_parent(lifeline: Connection, held: Connection) -> None:
    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    held.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
