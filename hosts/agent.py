"""The agent on a sending host: it hears prices, has its rules set the rates, and drives the senders."""

import heapq
import math
import selectors
import socket
import time

from fairwire.protocol import wire
from fairwire.protocol.configs import AgentConfig
from fairwire.protocol.counters import AgentCounters, Clock, HarnessPipe
from fairwire.protocol.updates import AgentUpdate, NewTotals, ToAgent

from . import linux
from .declaring import Declarer
from .pricing import PricedFlows
from .transports import KINDS, Sender

WAKES_PER_ROUND = 6
LEAST_WAKES_PER_FRAME = 2.5  # of the slowest flow
SHORTEST_PAUSE_SECONDS = 0.002  # each wake-up also wakes the switch
BURSTS_PER_QUEUE = 4  # this many bursts must fit in the shortest queue of the agent's flows
POLL_STEP_SECONDS = 0.000999  # `poll` rounds its timeout up to whole milliseconds
SILENT_ROUNDS = 1.5  # after this many, the agent acts without prices
LEAST_ROUNDS_BETWEEN_COUNTS = 0.5  # rounds in lock step can be far shorter, and not each is counted
PROBE_SECONDS = 0.05  # between two probes of one path
PRICE_BUFFER_BYTES = 1 << 20


class Agent:
    """Runs all the flows that start on one host.

    Here each subflow counts as a flow. Its `index` is its place in the config, in `senders` and in the
    counters. Its `number` is what it is called on the wire.
    """

    def __init__(
        self,
        config: AgentConfig,
        counters: AgentCounters,
        clock: Clock,
        pipe: HarnessPipe[ToAgent],
    ) -> None:
        self.config = config
        self.counters = counters
        self.clock = clock
        self.pipe = pipe

        self.price_socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        linux.set_buffers(self.price_socket, send=0, receive=PRICE_BUFFER_BYTES)
        self.price_socket.bind(("", wire.PRICE_PORT))

        self.senders: list[Sender] = []
        self.sender_by_number: dict[int, Sender] = {}
        for flow, sequence in zip(config.flows, counters.sequence, strict=True):
            sender_class = KINDS[flow.transport.kind].sender
            sender = sender_class(flow, config.pacing_seconds, int(sequence))
            self.senders.append(sender)
            self.sender_by_number[flow.number] = sender
        # This heap holds the time at which each sender has more to send, and the sender's index.
        self.schedule: list[tuple[float, int]] = []

        self.declarer = Declarer(config.flows) if config.declares else None
        self.counted_at = -math.inf
        self.update = AgentUpdate(sending=frozenset())
        self._take_config(config, now=max(clock(), 0))

    def run(self) -> None:
        """Send and follow the prices, until the harness ends the process."""
        self._probe_until_start()
        selector = selectors.PollSelector()
        selector.register(self.price_socket, selectors.EVENT_READ)
        selector.register(self.pipe, selectors.EVENT_READ)
        round_seconds = self.config.round_seconds
        least_pause = self._least_pause()
        decided_at = self.clock()
        while True:
            # One wake-up serves every frame that is due by then.
            pause = min(self._seconds_until_due(), round_seconds)
            has_messages = selector.select(max(least_pause, pause))
            now = self.clock()
            elapsed = now - decided_at
            if has_messages or elapsed > SILENT_ROUNDS * round_seconds:
                self.pipe.beat()
                self._decide(now, elapsed)
                decided_at = now
            else:
                self._send_due(now)

    def _probe_until_start(self) -> None:
        """Send probes along each path that none has crossed yet, until the run starts."""
        while (now := self.clock()) < 0:
            self.pipe.beat()
            for sender, reached in zip(self.senders, self.counters.reached, strict=True):
                if not reached:
                    sender.probe()
            time.sleep(min(PROBE_SECONDS, -now))

    def _least_pause(self) -> float:
        """Return the least seconds between two wake-ups. All that comes due in them leaves in one burst."""
        config = self.config
        pause = max(config.round_seconds / WAKES_PER_ROUND, SHORTEST_PAUSE_SECONDS)
        pause = min(pause, config.pacing_seconds / LEAST_WAKES_PER_FRAME)
        shortest_queue_seconds = min(flow.queue_seconds for flow in config.flows)
        longest_burst_seconds = shortest_queue_seconds / BURSTS_PER_QUEUE
        if pause <= longest_burst_seconds:
            return pause
        poll_steps = math.floor(longest_burst_seconds / POLL_STEP_SECONDS)
        return max(poll_steps, 1) * POLL_STEP_SECONDS

    def _seconds_until_due(self) -> float:
        """Return how long it is until some sender has more to send."""
        if not self.schedule:
            return math.inf
        due, _ = self.schedule[0]
        return due - self.clock()

    def _send_due(self, now: float) -> None:
        """Let the senders whose time has come send, and schedule them again."""
        schedule = self.schedule
        due_indices = []
        while schedule:
            due, index = schedule[0]
            if due > now:
                break
            heapq.heappop(schedule)
            due_indices.append(index)

        a_rate_changed = False
        for index in due_indices:
            sender = self.senders[index]
            rate_before = sender.rate
            next_due = sender.send(now)
            heapq.heappush(schedule, (next_due, index))
            if sender.rate != rate_before:  # only a `ChannelSender` changes its own rate
                a_rate_changed = True
        if a_rate_changed:
            self._declare()

    def _send_all(self, now: float) -> None:
        """Let every sender send, and make the schedule anew."""
        self.schedule = []
        for index, sender in enumerate(self.senders):
            next_due = sender.send(now)
            self.schedule.append((next_due, index))
        heapq.heapify(self.schedule)

    def _decide(self, now: float, elapsed: float) -> None:
        """Read the updates and prices that have come, choose new rates, and send at those rates."""
        for message in self.pipe.updates():
            self._take_message(message, now)
        self._read_prices(now)
        self._set_rates(now, elapsed)
        self._send_all(now)
        self._declare()
        if now - self.counted_at >= self.config.round_seconds * LEAST_ROUNDS_BETWEEN_COUNTS:
            self._write_counters(now)

    def _take_message(self, message: ToAgent, now: float) -> None:
        """Act on one message from the harness."""
        match message:
            case AgentUpdate():
                self._take_update(message, now)
            case NewTotals():
                self._take_totals(message)
            case AgentConfig():
                self._take_config(message, now)
                self._take_update(self.update, now)

    def _take_config(self, config: AgentConfig, now: float) -> None:
        """Group the flows by their rule, and start each rule's flow half afresh."""
        self.config = config
        self.groups = [PricedFlows(config, rule, now) for rule in config.rules]
        self.group_by_number: dict[int, PricedFlows] = {}
        for group in self.groups:
            for number in group.numbers:
                self.group_by_number[int(number)] = group

    def _take_update(self, update: AgentUpdate, now: float) -> None:
        """Start and stop flows. One that has no rule sends at its demand."""
        self.update = update
        for group in self.groups:
            group.apply_updates(update)
        for flow, sender in zip(self.config.flows, self.senders, strict=True):
            if flow.rule is None:
                rate = flow.demand if flow.number in update.sending else 0
                sender.set_rate(rate * self.config.unit_bytes, now)

    def _take_totals(self, totals: NewTotals) -> None:
        """Build the rules anew for the new totals. The flows keep their rates and their memory."""
        rule_by_name = {rule.name: rule for rule in totals.rules}
        for group in self.groups:
            if group.rule_name in rule_by_name:
                group.half.rule = rule_by_name[group.rule_name].make()

    def _read_prices(self, now: float) -> None:
        """Hand each price message that has come to the flows that it is for."""
        while True:
            try:
                payload = self.price_socket.recv(wire.MAX_FRAME)
            except BlockingIOError:
                return
            round_number, hops = wire.read_prices(payload)
            if len(hops) == 0:
                continue
            # All the flows in one message follow the same rule.
            first_flow = int(hops["flow"][0])
            group = self.group_by_number.get(first_flow)
            if group is not None:
                group.hear(round_number, hops, now)

    def _set_rates(self, now: float, elapsed: float) -> None:
        """Have each rule choose its flows' rates, and give those to the senders in bytes per second."""
        unit_bytes = self.config.unit_bytes
        for group in self.groups:
            rates = group.decide(now, elapsed) * unit_bytes
            ceilings = group.half.flows.ceiling * unit_bytes
            for index, rate, ceiling in zip(group.indices, rates.tolist(), ceilings.tolist(), strict=True):
                sender = self.senders[index]
                sender.set_rate(rate, now)
                sender.ceiling = ceiling

    def _declare(self) -> None:
        """Tell the controller every flow's rate, if loads are declared."""
        if self.declarer is None:
            return
        for group in self.groups:
            self.declarer.note_rounds(group.indices, group.heard_rounds)
        unit_bytes = self.config.unit_bytes
        rates = [sender.rate / unit_bytes for sender in self.senders]
        self.declarer.declare(rates)

    def _write_counters(self, now: float) -> None:
        """Show the harness the senders' rates, and move their counts of bytes into the counters."""
        self.counted_at = now
        counters = self.counters
        senders = self.senders
        unit_bytes = self.config.unit_bytes
        counters.chosen[:] = [
            sender.rate / unit_bytes if sender.flow.rule else math.nan for sender in senders
        ]
        self._write_tcp_counters()
        counters.owed[:] += [sender.owed_bytes for sender in senders]
        counters.sent[:] += [sender.sent_bytes for sender in senders]
        counters.idle[:] += [sender.idle_seconds for sender in senders]
        counters.sequence[:] = [sender.sequence for sender in senders]
        counters.time[:] = now
        for sender in senders:
            sender.owed_bytes = 0
            sender.sent_bytes = 0
            sender.idle_seconds = 0

    def _write_tcp_counters(self) -> None:
        """Show the harness what the kernel says of each flow that is in TCP."""
        counters = self.counters
        for index, sender in enumerate(self.senders):
            if sender.flow.transport.tcp_algorithm:
                tcp_info = sender.tcp_info()
                counters.rtt[index] = tcp_info.rtt
                counters.window[index] = tcp_info.window
                counters.retransmits[index] += tcp_info.retransmits
