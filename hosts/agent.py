"""The agent on a sending host: it hears prices, applies the rule's flow half and paces its flows."""

import select
import socket
import time
from collections.abc import Callable

import numpy as np

from fairwire.fairness.paths import Paths

from . import linux, wire
from .board import Board
from .job import Job
from .senders import Pacer, Stream

WAKES_PER_ROUND = 10
SHORTEST_PAUSE = 0.002  # each wake-up also wakes the switch


class Agent:
    def __init__(self, job: Job, node: str, board: Board) -> None:
        self.job, self.node, self.board = job, node, board
        timeline = job.timeline
        self.traffic = np.flatnonzero(timeline.sources == node)
        self.flows = self.traffic[self.traffic < len(timeline.flows)]
        self.senders = [self._sender(j) for j in self.traffic.tolist()]
        self.listener = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        linux.set_buffers(self.listener, 0, 1 << 20)
        self.listener.bind(("", wire.PRICE_PORT))
        self.half = job.flow_half(self.flows) if len(self.flows) and not job.tcp else None
        # The agent knows a flow's path only from the price messages.
        self.routes: list[list[int]] = [[] for _ in self.flows]
        self.price, self.capacity = np.zeros(len(timeline.graph.ends)), np.ones(len(timeline.graph.ends))
        self.known: dict[int, tuple[bytes, np.ndarray]] = {}
        self.news = np.zeros(len(self.flows), bool)
        self.heard_at = np.full(len(self.flows), max(board.clock(), 0.0))
        self.number, self.stepped = -1, -np.inf
        self.draw = np.random.default_rng([job.seed, timeline.graph.number[node]])

    def run(self, beat: Callable[[], None]) -> None:
        job, board = self.job, self.board
        while not board.start[0]:
            beat()
            for sender in self.senders:
                if not board.probed[sender.flow]:
                    sender.probe()
            time.sleep(0.05)
        time.sleep(max(-board.clock(), 0))
        last = chores = board.clock()
        wait, pause = 0.0, max(job.round_seconds / WAKES_PER_ROUND, SHORTEST_PAUSE)
        while True:
            # One wake-up serves every frame that is due by then.
            ready = select.select([self.listener], [], [], max(pause, min(wait, job.round_seconds)))[0]
            now = board.clock()
            wait = min([sender.send(now - last) for sender in self.senders])
            last = now
            if now >= job.duration:
                break
            if ready or now - chores > 1.5 * job.round_seconds:
                beat()
                self._count((chores + now) / 2)
                self._decide(now, now - chores)
                chores, wait = now, min([sender.send(0) for sender in self.senders])
        self._count(job.duration - 1e-9)
        while True:  # the supervisor ends the process
            beat()
            time.sleep(0.1)

    def _sender(self, flow: int) -> Pacer:
        timeline = self.job.timeline
        target = wire.address(timeline.graph.number[timeline.traffic[flow].ends[1]])
        kind = Stream if self.job.tcp and flow < len(timeline.flows) else Pacer
        sender = kind(flow, target, self.job.round_seconds, int(self.board.sequence[flow]))
        if isinstance(sender, Stream):
            sender.algorithm = str(self.job.tcp)
        return sender

    def _decide(self, now: float, elapsed: float) -> None:
        job, half, timeline = self.job, self.half, self.job.timeline
        number = job.phase_at(now)
        phase = job.phases[number][0]
        changed, self.number = number != self.number, number
        if half:
            if self._hear(now) | changed:
                wanted = np.array([timeline.flows[j].sends_at(phase.start) for j in self.flows])
                half.connect(Paths.of(self.routes, len(self.price)), self.capacity.copy(), wanted)
            if changed and self.node in phase.reset:
                job.scramble(half, half.active, self.draw)
            elif (
                self.news.any()
                and now - self.stepped >= phase.periods.get(self.node, 0) - job.round_seconds / 2
            ):
                half.step(self.price, None if self.news.all() else self.news)
                self.news[:], self.stepped = False, now
            else:
                job.back_off(half, now - self.heard_at, elapsed)
            self.board.chosen[self.flows] = chosen = half.rates * job.unit
            for sender, rate in zip(self.senders, chosen.tolist(), strict=False):
                sender.set_rate(rate / job.scale / 8)
        if changed:
            for sender in self.senders[len(self.flows) if half else 0 :]:
                flow = timeline.traffic[sender.flow]
                limit = (
                    timeline.demands[sender.flow] if isinstance(sender, Stream) else getattr(flow, "rate", 0)
                )
                sender.set_rate(limit / job.scale / 8 if flow.sends_at(phase.start) else 0)

    def _hear(self, now: float) -> bool:
        """Take in the waiting messages. True if a path or a capacity has changed."""
        changed = False
        while True:
            try:
                hops = wire.read_prices(self.listener.recv(2048))
            except BlockingIOError:
                return changed
            if not len(hops):
                continue
            layout = hops.view(np.uint64)[::2].tobytes()  # all but the prices
            first, real = int(hops["flow"][0]), hops[hops["link"] != wire.NO_PATH]
            if self.known.get(first, (b"",))[0] != layout:
                changed, flows = True, self.flows.searchsorted(np.unique(hops["flow"]))
                self.known = {key: old for key, old in self.known.items() if not np.isin(old[1], flows).any()}
                self.known[first] = layout, flows
                self.capacity[real["link"]] = real["capacity"]
                for k in flows:
                    self.routes[k] = real["link"][real["flow"] == self.flows[k]].tolist()
            self.price[real["link"]] = real["price"]
            self.news[self.known[first][1]] = True
            self.heard_at[self.known[first][1]] = now

    def _count(self, now: float) -> None:
        board, row = self.board, self.job.edges.searchsorted(now, "right") - 1
        board.owed[row, self.traffic] += [sender.owed for sender in self.senders]
        board.sent[row, self.traffic] += [sender.sent for sender in self.senders]
        board.sequence[self.traffic] = [sender.sequence for sender in self.senders]
        for sender in self.senders:
            sender.owed = sender.sent = 0
