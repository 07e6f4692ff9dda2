"""Follow a run to its end: carry out its phases on time, and take its samples and counts."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.fairness.resting import Rest
from fairwire.protocol.counters import Arrived, Sample
from fairwire.protocol.wire import MAX_FRAME

from . import priority
from .captures import end_captures
from .governor import PROCESSOR_TIMES, processor_times
from .messages import Counts
from .run import Run

REPORT_SECONDS = 0.2
LAST_PACKETS_SECONDS = 0.1  # for the receiver to read what has arrived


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


class Follower:
    def __init__(self, run: Run) -> None:
        self.run, self.board, self.network = run, run.board, run.network
        edges, queues = run.script.receiver.edges, run.network.shapers.queues.read()
        self._agents = {
            name: Totals(edges, run.board.by_flow(name)) for name in ("owed", "sent", "retransmits")
        }
        self._coming, self._begun = deque(run.script.transfers), np.full(len(run.script.transfers), np.nan)
        self._totals = deque(run.script.totals)
        self._rest = Rest(run.script.open_end, edges) if run.script.open_end else None
        self._passed, self._dropped = Totals(edges, queues.packets), Totals(edges, queues.drops)
        self._strays = run.network.stray_drops()
        self._spent = processor_times()
        self._daemon_times = run.network.daemons.processor_times()
        self._role_times = run.children.processor_times()
        self._most_queued = 0.0  # bytes, in all queues together
        self._traffic = np.array([0, 0, 0, self._strays], float)

    def follow(self) -> Iterator[list[Sample] | Counts]:
        """Yields samples as the run goes, and at last the counts."""
        run, clock, step = self.run, self.board.clock, self.run.script.controller.round_seconds
        reported, samples = 0.0, []
        clock.sleep_until(0)
        for number, (phase, end) in enumerate(run.script.phases):
            self._tell_totals(phase.start)
            run.enter(phase, number)
            while (sample := run.sample()).time < end:
                if self._rest and number == len(run.script.phases) - 1:
                    sample = self._watch_rest(self._rest, sample)
                    end = sample.measured_in[1] if sample.measured_in else end
                samples.append(sample)
                due = sample.time - reported >= REPORT_SECONDS
                if due or end - sample.time <= step:
                    self._read_counters()
                if due:
                    self._watch_ceiling(samples)
                    yield samples
                    reported, samples = sample.time, []
                self._wait(min(sample.time + step, end))
        yield samples
        yield self._finish(end)

    def _tell_totals(self, until: float) -> None:
        while self._totals and self._totals[0][0] <= until:
            self.run.tell_totals(self._totals.popleft()[1])

    def _watch_rest(self, rest: Rest, sample: Sample) -> Sample:
        """The sample, with the time in which the run is measured once that is known."""
        if not rest.window:
            rest.see(sample.time, sample.round, np.nan_to_num(sample.chosen))
            if rest.window:
                self.run.measure_in(*rest.window)
        return replace(sample, measured_in=rest.window)

    def _wait(self, until: float) -> None:
        """Meanwhile, give each transfer to its agent as it starts."""
        clock = self.board.clock
        while self._coming and self._coming[0][0] < until:
            start, node, transfer = self._coming.popleft()
            clock.sleep_until(start)
            self._begun[transfer.number] = clock()
            self._tell_totals(start)
            self.run.begin_transfer(node, transfer)
        clock.sleep_until(until)

    def _watch_ceiling(self, samples: list[Sample]) -> None:
        owed, sent = (np.nansum(self.board.by_flow(name)) for name in ("owed", "sent"))
        totals = np.array([owed, sent, self.board.receiver.binned.packets.sum(), self.network.stray_drops()])
        (owed, sent, arrived, strays), self._traffic = totals - self._traffic, totals
        unsent = max(owed - sent - MAX_FRAME * len(self.board.receiver.total), 0) / max(owed, 1)
        missing = 1 - (1 - unsent) * (1 - strays / max(arrived + strays, 1))
        busiest = np.nan_to_num(np.mean([sample.load for sample in samples], axis=0), nan=1).max()
        if self.run.throttle.see(missing, busiest):
            self.run.instruct_controller()

    def _read_counters(self) -> None:
        self.run.check()
        queues, now, when = self.network.shapers.queues.read(), self.board.clock(), self.board.by_flow("time")
        self._most_queued = max(self._most_queued, queues.bytes.sum())
        self._passed.see(now, queues.packets)
        self._dropped.see(now, queues.drops)
        for name, totals in self._agents.items():
            totals.see(when, self.board.by_flow(name))

    def _finish(self, end: float) -> Counts:
        board, network, rounds = self.board, self.network, int(self.board.controller.rounds[0])
        time.sleep(LAST_PACKETS_SECONDS)
        self.run.children.wait(
            lambda: board.receiver.windows_done[0] == len(board.receiver.delays),
            lambda: "the receiver fell behind",
        )
        self._read_counters()
        finished = np.where(board.receiver.finished <= end, board.receiver.finished, np.nan)
        network.shapers.check()
        end_captures(self.run.children)
        spent = processor_times() - self._spent
        daemons = _growth(self._daemon_times, network.daemons.processor_times()) / board.clock()
        roles = _growth(self._role_times, self.run.children.processor_times()) / board.clock()
        return Counts(
            **{name: totals.binned() for name, totals in self._agents.items()},
            delays=board.receiver.delays,
            transfer_seconds=finished - self._begun,
            arrived=Arrived(**{name: table[:-1] for name, table in vars(board.receiver.binned).items()}),
            link_packets=self._passed.binned(),
            link_drops=self._dropped.binned(),
            numbered=board.by_flow("sequence"),
            rounds=rounds,
            timeouts=int(board.controller.timeouts[0]),
            peak_load=board.controller.peak_load.copy(),
            stray_drops=network.stray_drops() - self._strays + int(board.receiver.drops[0]),
            stolen=float(spent[PROCESSOR_TIMES.index("steal")] / max(spent.sum(), 1)),
            waited=float(max(daemons[:, 1].max(), roles[:, 1].max())),
            busiest=float(daemons[:, 0].max()),
            fullest=self._most_queued / network.shared_queue_bytes(),
            throttle=self.run.throttle.least,
            real_time=priority.is_promoted(network.switchd.pid),
        )


def _growth(before: dict[int, Array], after: dict[int, Array]) -> Array:
    """The seconds of running and of waiting that each process has added, and a row of zeros."""
    return np.array([np.zeros(2), *(times - before.get(pid, 0) for pid, times in after.items())])
