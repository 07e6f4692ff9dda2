"""One run on a booted network. Its processes are new, so no state comes from the run before."""

import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.controller import app, framework
from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.hosts.agent import Agent
from fairwire.hosts.board import Board
from fairwire.hosts.job import Job
from fairwire.hosts.receiver import Receiver
from fairwire.topologies.timeline import Phase

from .messages import Boot, Counts, Sample
from .network import Network
from .processes import Children

CONTROLLER = "the controller"
REPORT_SECONDS = 0.2


class Run:
    def __init__(self, boot: Boot, network: Network, api: Any, job: Job, children: Children) -> None:
        self.boot, self.network, self.api, self.job, self.children = boot, network, api, job, children
        self.board = Board(job)

    def start(self, captures: Path | None = None) -> None:
        """Start everything, prove each path with a UDP packet, and set the clock going."""
        job, board, network, children = self.job, self.board, self.network, self.children
        timeline, first = job.timeline, job.phases[0][0]
        network.shapers.set(first.capacity, first.down)
        children.wait(lambda: not network.shapers.read()[0].any(), lambda: "the queues did not drain")
        targets = [network.hosts[node].pid for node in {flow.ends[1] for flow in timeline.traffic}]
        children.fork("the receiver", "fw-receiver", lambda beat: Receiver(job, targets, board).run(beat))
        self._start_controller()
        switches = len(timeline.graph.nodes)
        children.wait(
            lambda: board.routed[0] == switches, lambda: "some switches did not reach the controller"
        )
        for node in dict.fromkeys(timeline.sources.tolist()):
            self._start_agent(node)
        routed = np.array(list(map(bool, first.routes)))
        children.wait(
            lambda: board.probed[routed].all(),
            lambda: (
                f"no UDP packet crossed the path of {timeline.label(int(np.argmax(routed > board.probed)))}"
            ),
        )
        network.switchd.widen()
        if captures:
            self._capture(captures)
        board.start[0] = time.monotonic() + 0.1

    def follow(self, check: Callable[[], None]) -> Iterator[list[Sample] | Counts]:
        """Carry out the events. Yields samples as the run goes, and at last the counts."""
        job, board, shapers = self.job, self.board, self.network.shapers
        strays, busy = self.network.switchd.drops(), _processor_time()
        queue, *counters = shapers.read()
        packets, drops = (np.tile(counter, (len(job.edges), 1)) for counter in counters)
        number, reported, row, samples = -1, 0.0, 0, []
        time.sleep(max(-board.clock(), 0))
        while (now := board.clock()) < job.duration:
            while number < job.phase_at(now):
                number += 1
                self._enter(job.phases[number][0])
            received = board.total * 8 * job.scale
            samples.append(
                Sample(
                    now,
                    board.chosen.copy(),
                    board.load.copy(),
                    board.price.copy(),
                    board.log_shadow_price.copy(),
                    queue,
                    received,
                )
            )
            if now - reported >= REPORT_SECONDS:
                check()
                self.children.check()
                queue, *counters = shapers.read()
                row = int(job.edges.searchsorted(now))
                packets[row:], drops[row:] = counters
                yield samples
                reported, samples = now, []
            time.sleep(max(min(now + job.round_seconds, job.phases[number][1]) - board.clock(), 0))
        time.sleep(0.1)  # for the receiver to read what has arrived
        _, packets[-1], drops[-1] = shapers.read()
        self.children.check()
        self.children.end(*(f"tcpdump on {host}" for host in self.network.hosts.values()), how=signal.SIGTERM)
        yield samples
        strays = self.network.switchd.drops() - strays + int(board.receiver_drops[0])
        busy = _processor_time() - busy
        tables = (
            board.owed,
            board.sent,
            board.received,
            board.packets,
            board.highest,
            board.delay,
            board.rounds,
        )
        owed, sent, received, arrived, highest, delay, rounds = (table[:-1] for table in tables)
        stolen, idle = (busy[[7, 3]] / max(busy.sum(), 1)).tolist()
        yield Counts(
            owed, sent, received, arrived, highest, delay, rounds, packets, drops, strays, stolen, idle
        )

    def _enter(self, phase: Phase) -> None:
        self.network.shapers.set(phase.capacity, phase.down)
        for node in phase.dead | phase.restarted:
            self.children.end(f"the agent at {node!r}")
            self.board.chosen[self.job.timeline.sources == node] = 0
            if node not in phase.dead:
                self._start_agent(node)
        if phase.controller_restarted or not phase.controller:
            self.children.end(CONTROLLER)
            self.board.load[:] = self.board.price[:] = self.board.log_shadow_price[:] = np.nan
            if phase.controller:
                self._start_controller()

    def _start_agent(self, node: str) -> None:
        def work(beat: Callable[[], None]) -> None:
            linux.enter_network(self.network.hosts[node].pid)
            Agent(self.job, node, self.board).run(beat)

        self.children.fork(f"the agent at {node!r}", "fw-agent", work)

    def _start_controller(self) -> None:
        port = self.network.controller_port = sum(framework.PORTS) - self.network.controller_port

        def work(beat: Callable[[], None]) -> None:
            inbox = app.start_app(self.api, port)
            app.Controller(
                self.api, inbox, self.job, self.board, self.boot.patience, self.boot.interactive
            ).run(beat)

        self.children.fork(CONTROLLER, "fw-controller", work)
        listening = f":{port:04X} 00000000:0000 0A"
        self.children.wait(
            lambda: listening in Path("/proc/net/tcp").read_text(), lambda: "the controller did not start"
        )
        self.network.call_controller()

    def _capture(self, folder: Path) -> None:
        names = []
        for host in self.network.hosts.values():
            names.append(f"tcpdump on {host}")
            try:
                with (folder / f"{host}.pcap").open("xb") as file, linux.network_of(host.pid):
                    arguments = [
                        "tcpdump",
                        "-Z",
                        "root",
                        "--immediate-mode",
                        "-s",
                        "1514",
                        "-i",
                        host.intf().name,
                    ]
                    self.children.spawn(names[-1], [*arguments, "-w", "-"], file)
            except OSError as error:
                raise RunError(f"cannot save a capture in {folder}: {error.strerror}") from None
        self.children.wait(
            lambda: all("listening" in self.children.said(n) for n in names), lambda: "tcpdump hangs"
        )


def _processor_time() -> np.ndarray:
    return np.array(Path("/proc/stat").read_text().split()[1:9], float)
