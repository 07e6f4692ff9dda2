"""The controller for declared loads, as in the papers: a link's load is the sum of its flows' declared rates.

Rounds go in lock step. The next prices leave as soon as every flow has answered the last, or after a timeout.
"""

from typing import Any

import numpy as np

from fairwire.fairness.paths import Mask
from fairwire.protocol import wire

from .app import EventRound, PricingApp, fatal
from .declarations import Declarations
from .ryu import MAIN_DISPATCHER, hub, ofp_event, set_ev_cls

# A timeout lasts this many of the rounds that measured loads would have, which grow with the network.
TIMEOUT_ROUNDS = 4
# A flow is dead after this many silent timeouts. A living agent declares in each, even if it hears no prices.
DEAD_AFTER = 8


class LockStepApp(PricingApp):
    """Learns the loads from the agents' declarations, and starts a round when the last has been answered."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.declarations = Declarations(self._priced_subflows(), DEAD_AFTER)
        self.timeout_seconds = TIMEOUT_ROUNDS * self.config.round_seconds
        self.answered = hub.Queue()  # gets the number of each round that every flow has answered
        self.round_number: int | None = None  # of the round whose answers are awaited
        self.silence_counted_at = 0.0

    def wait_for_next_round(self, last_due: float) -> float:
        """Wait for the flows' answers, and then for the rest of the shortest round that is allowed."""
        self._wait_for_answers()
        earliest = last_due + self.update.least_round_seconds
        due = max(earliest, self.clock())
        rest_seconds = due - self.clock()
        if rest_seconds > 0:
            hub.sleep(rest_seconds)
        return due

    @set_ev_cls(EventRound)
    @fatal
    def next_round(self, event: EventRound) -> None:
        """Price the rates that have been declared, and send the prices out."""
        self.apply_updates()
        if self.round_number is None:
            # A flow cannot choose its first rate before it knows its path.
            self.round_number = wire.PATHS_ONLY
            frames = self.frames(self.round_number)
        else:
            if not self.declarations.complete:
                self.counters.timeouts[0] += 1
            self._count_silence()
            self.round_number += 1
            offered = self.paths.carried(self.declarations.rates)
            frames = self.price(offered, self.round_number)
        self.declarations.open_round(self.round_number)
        self.end_round(frames)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    @fatal
    def packet_in(self, event: Any) -> None:
        """Take in a declaration, and wake the main thread if it was the last that this round waited for."""
        declarations = self.declarations
        was_complete = declarations.complete
        payload = event.msg.data[wire.HEADERS :]
        declarations.read(wire.read_declaration(payload))
        if declarations.complete and not was_complete and declarations.anyone_listens:
            self.answered.put(self.round_number)

    def _priced_subflows(self) -> Mask:
        """Mark the subflows that hear prices, by their number on the wire."""
        priced = []
        for flow, flow_routes in zip(self.config.routes, self.routes_by_flow, strict=True):
            for _ in flow_routes:
                priced.append(flow.rule is not None)
        return np.array(priced)

    def _wait_for_answers(self) -> None:
        """Wait until every flow has answered the present round, or until a timeout."""
        while True:
            try:
                answered_round = self.answered.get(timeout=self.timeout_seconds + self.update.price_delay)
            except hub.QueueEmpty:
                return
            if answered_round == self.round_number:  # any other round had already timed out
                return

    def _count_silence(self) -> None:
        """Count a timeout against the flows, if that much time has passed.

        A round counts at most one, so that a machine that stood still kills no flow.
        """
        now = self.clock()
        if now - self.silence_counted_at >= self.timeout_seconds:
            self.silence_counted_at = now
            self.declarations.count_timeout()
