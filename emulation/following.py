"""Follow a run to its end: carry out its phases on time, and take its samples and counts."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Arrived, Sample

from .captures import end_captures
from .messages import Counts
from .run import Run

REPORT_SECONDS = 0.2
LAST_PACKETS_SECONDS = 0.1  # for the receiver to read what has arrived
PROCESSOR_TIMES = ("user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal")  # in /proc/stat


class Totals:
    """Counters that only grow, and their growth in each time bin, from readings taken at any times."""

    def __init__(self, edges: Array, first: Array) -> None:
        self._edges, self._at_edges = edges, np.tile(first.astype(float), (len(edges), 1))
        self._time, self._last = np.zeros(len(first)), first

    def see(self, when: Array | float, totals: Array) -> None:
        """`when` is the time of each total."""
        rows = slice(*self._edges.searchsorted([self._time.min(), np.max(when)], "right"))
        edges = self._edges[rows, None]
        part = np.clip((edges - self._time) / np.maximum(when - self._time, 1e-9), 0, 1)
        np.copyto(self._at_edges[rows], self._last + part * (totals - self._last), where=edges > self._time)
        self._time, self._last = np.maximum(self._time, when), totals

    def binned(self) -> Array:
        return np.diff(np.where(self._edges[:, None] > self._time, self._last, self._at_edges), axis=0)


def follow(run: Run, check: Callable[[], None]) -> Iterator[list[Sample] | Counts]:
    """Yields samples as the run goes, and at last the counts. `check` raises if the network has failed."""
    board, network, edges = run.board, run.network, run.script.receiver.edges
    strays, spent, queues = network.switchd.drops(), _processor_time(), network.shapers.read()
    owed, sent = (Totals(edges, board.by_flow(name)) for name in ("owed", "sent"))
    passed, dropped = Totals(edges, queues.packets), Totals(edges, queues.drops)

    def read_counters() -> Array:
        check()
        run.children.check()
        queues, now, when = network.shapers.read(), board.clock(), board.by_flow("time")
        passed.see(now, queues.packets)
        dropped.see(now, queues.drops)
        owed.see(when, board.by_flow("owed"))
        sent.see(when, board.by_flow("sent"))
        return queues.seconds

    reported, samples, queue = 0.0, [], queues.seconds
    time.sleep(max(-board.clock(), 0))
    for phase, end in run.script.phases:
        run.enter(phase)
        while (sample := run.sample(queue)).time < end:
            samples.append(sample)
            if (
                sample.time - reported >= REPORT_SECONDS
                or end - sample.time <= run.script.controller.round_seconds
            ):
                queue = read_counters()
                yield samples
                reported, samples = sample.time, []
            time.sleep(max(min(sample.time + run.script.controller.round_seconds, end) - board.clock(), 0))
    rounds = int(board.controller.rounds[0])
    time.sleep(LAST_PACKETS_SECONDS)
    read_counters()
    end_captures(network, run.children)
    yield samples
    spent = _processor_time() - spent
    part = dict(zip(PROCESSOR_TIMES, (spent / max(spent.sum(), 1)).tolist(), strict=True))
    yield Counts(
        owed=owed.binned(),
        sent=sent.binned(),
        arrived=Arrived(**{name: table[:-1] for name, table in vars(board.receiver.binned).items()}),
        link_packets=passed.binned(),
        link_drops=dropped.binned(),
        rounds=rounds,
        stray_drops=network.switchd.drops() - strays + int(board.receiver.drops[0]),
        stolen=part["steal"],
        idle=part["idle"],
    )


def _processor_time() -> Array:
    return np.array(Path("/proc/stat").read_text().split()[1 : 1 + len(PROCESSOR_TIMES)], float)
