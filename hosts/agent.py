"""The agent on a sending host: it hears prices, has its rules set the rates, and drives the senders."""

import heapq
import math
import selectors
import socket
import time

from fairwire.protocol import wire
from fairwire.protocol.configs import AgentConfig
from fairwire.protocol.counters import AgentCounters, Clock, HarnessPipe
from fairwire.protocol.updates import AgentUpdate, NewTotals, NewTransfer, ToAgent

from . import linux
from .declaring import Declarer
from .pricing import PricedFlows
from .transports import KINDS

WAKES_PER_ROUND = 6
LEAST_WAKES_PER_FRAME = 2.5  # of the slowest flow
SHORTEST_PAUSE = 0.002  # each wake-up also wakes the switch
BURSTS_PER_QUEUE = 4  # so many must fit in the shortest queue of its flows
POLL_STEP = 0.000999  # `poll` rounds its timeout up to whole milliseconds
SILENT_ROUNDS = 1.5  # after which the agent acts without prices
PROBE_SECONDS = 0.05
PRICE_BUFFER = 1 << 20


class Agent:
    def __init__(
        self, config: AgentConfig, counters: AgentCounters, clock: Clock, line: HarnessPipe[ToAgent]
    ) -> None:
        self.config, self.counters, self.clock, self.line = config, counters, clock, line
        self.listener = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        linux.set_buffers(self.listener, 0, PRICE_BUFFER)
        self.listener.bind(("", wire.PRICE_PORT))
        self.senders = [
            KINDS[flow.transport.kind][0](flow, config.pacing_seconds, int(sequence))
            for flow, sequence in zip(config.flows, counters.sequence, strict=True)
        ]
        self.by_number = {sender.flow.number: sender for sender in self.senders}
        self.declarer = Declarer(config.flows) if config.declares else None
        self.counted_at = -math.inf
        self.update = AgentUpdate(frozenset())
        self._take_rules(config, max(clock(), 0))
        self.due: list[tuple[float, int]] = []  # a heap of when each sender has more to send

    def run(self) -> None:
        """Until the harness ends the process."""
        self._probe()
        selector, round_seconds = selectors.PollSelector(), self.config.round_seconds
        selector.register(self.listener, selectors.EVENT_READ)
        selector.register(self.line, selectors.EVENT_READ)
        pause = self._pause()
        decided = self.clock()
        while True:
            # One wake-up serves every frame that is due by then.
            wait = self.due[0][0] - self.clock() if self.due else math.inf
            news = selector.select(max(pause, min(wait, round_seconds)))
            now = self.clock()
            if news or now - decided > SILENT_ROUNDS * round_seconds:
                self.line.beat()
                self._decide(now, now - decided)
                decided = now
            else:
                self._send(now)

    def _pause(self) -> float:
        """The least time between two wake-ups. All that comes due in it leaves in one burst."""
        usual = max(self.config.round_seconds / WAKES_PER_ROUND, SHORTEST_PAUSE)
        usual = min(usual, self.config.pacing_seconds / LEAST_WAKES_PER_FRAME)
        fitting = min(flow.queue_seconds for flow in self.config.flows) / BURSTS_PER_QUEUE
        return usual if usual <= fitting else max(math.floor(fitting / POLL_STEP), 1) * POLL_STEP

    def _probe(self) -> None:
        """Prove each path, until the run starts."""
        while (now := self.clock()) < 0:
            self.line.beat()
            for sender, reached in zip(self.senders, self.counters.reached, strict=True):
                if not reached:
                    sender.probe()
            time.sleep(min(PROBE_SECONDS, -now))

    def _send(self, now: float) -> None:
        ready = []
        while self.due and self.due[0][0] <= now:
            ready.append(heapq.heappop(self.due)[1])
        rates = [self.senders[k].rate for k in ready]
        for k in ready:
            heapq.heappush(self.due, (self.senders[k].send(now), k))
        if rates != [self.senders[k].rate for k in ready]:  # a transfer has ended
            self._declare()

    def _decide(self, now: float, elapsed: float) -> None:
        for message in self.line.updates():
            match message:
                case NewTransfer():
                    self.by_number[message.flow].add(message, now)
                case AgentUpdate():
                    self._obey(message, now)
                case NewTotals():
                    self._take_totals(message)
                case AgentConfig():
                    self._take_rules(message, now)
                    self._obey(self.update, now)
        self._hear(now)
        for group in self.groups:
            rates = group.decide(now, elapsed) * self.config.unit_bytes
            ceilings = group.half.flows.ceiling * self.config.unit_bytes
            for k, rate, ceiling in zip(group.places, rates.tolist(), ceilings.tolist(), strict=True):
                self.senders[k].set_rate(rate, now)
                self.senders[k].ceiling = ceiling
        self.due = [(sender.send(now), k) for k, sender in enumerate(self.senders)]
        heapq.heapify(self.due)
        self._declare()
        if now - self.counted_at >= self.config.round_seconds / 2:  # rounds in lock step can be far shorter
            self._count(now)

    def _declare(self) -> None:
        if self.declarer:
            for group in self.groups:
                self.declarer.answer(group.places, group.rounds)
            self.declarer.declare([sender.rate / self.config.unit_bytes for sender in self.senders])

    def _take_totals(self, totals: NewTotals) -> None:
        rules = {rule.name: rule for rule in totals.rules}
        for group in self.groups:
            if group.name in rules:
                group.half.rule = rules[group.name].make()

    def _take_rules(self, config: AgentConfig, now: float) -> None:
        self.config, self.groups = config, [PricedFlows(config, rule, now) for rule in config.rules]
        self.group_of = {int(number): group for group in self.groups for number in group.numbers}

    def _obey(self, update: AgentUpdate, now: float) -> None:
        self.update = update
        for group in self.groups:
            group.apply_updates(update)
        for k, flow in enumerate(self.config.flows):
            if flow.rule is None:
                rate = flow.demand if flow.number in update.sending else 0
                self.senders[k].set_rate(rate * self.config.unit_bytes, now)

    def _hear(self, now: float) -> None:
        while True:
            try:
                round_number, hops = wire.read_prices(self.listener.recv(wire.MAX_FRAME))
            except BlockingIOError:
                return
            if len(hops) and (group := self.group_of.get(int(hops["flow"][0]))):
                group.hear(round_number, hops, now)

    def _count(self, now: float) -> None:
        self.counted_at = now
        counters, unit = self.counters, self.config.unit_bytes
        counters.chosen[:] = [sender.rate / unit if sender.flow.rule else math.nan for sender in self.senders]
        for k, sender in enumerate(self.senders):
            if sender.flow.transport.congestion:
                counters.rtt[k], counters.window[k], retransmits = sender.inside()
                counters.retransmits[k] += retransmits
        counters.owed[:] += [sender.owed for sender in self.senders]
        counters.sent[:] += [sender.sent for sender in self.senders]
        counters.sequence[:], counters.time[:] = [sender.sequence for sender in self.senders], now
        for sender in self.senders:
            sender.owed = sender.sent = 0
