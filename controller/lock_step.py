"""The controller for declared loads, as in the papers: a link's load is the sum of its flows' declared rates.

Rounds go in lock step. The next prices leave as soon as every flow has answered the last, or after a timeout.
"""

import contextlib
from typing import Any

import numpy as np

from fairwire.protocol import wire

from .app import EventRound, PricingApp, fatal
from .declarations import Declarations
from .ryu import MAIN_DISPATCHER, hub, ofp_event, set_ev_cls

TIMEOUT_ROUNDS = 4  # of the rounds that measured loads would have, which grow with the network
DEAD_AFTER = 8  # timeouts. A living agent declares in each of them, even if it hears no prices


class LockStepApp(PricingApp):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        rules = zip(self.config.routes, self.routes_by_flow, strict=True)
        priced = np.array([flow.rule is not None for flow, paths in rules for _ in paths])
        self.declarations = Declarations(priced, DEAD_AFTER)
        self.timeout = TIMEOUT_ROUNDS * self.config.round_seconds
        self.answered = hub.Queue()  # the numbers of the rounds that every flow has answered
        self.round_number: int | None = None  # whose answers are awaited
        self.silence_counted_at = 0.0

    def wait_for_next_round(self, last_due: float) -> float:
        with contextlib.suppress(hub.QueueEmpty):
            while self.answered.get(timeout=self.timeout + self.update.price_delay) != self.round_number:
                continue  # that round had already timed out
        due = max(last_due + self.update.least_round_seconds, self.clock())
        if (rest := due - self.clock()) > 0:
            hub.sleep(rest)
        return due

    @set_ev_cls(EventRound)
    @fatal
    def next_round(self, event: EventRound) -> None:
        self.apply_updates()
        if self.round_number is None:  # a flow cannot choose its first rate before it knows its path
            self.round_number = wire.PATHS_ONLY
            frames = self.frames(self.round_number)
        else:
            self.counters.timeouts[0] += not self.declarations.complete
            self._count_silence()
            self.round_number += 1
            frames = self.price(self.paths.carried(self.declarations.rates), self.round_number)
        self.declarations.open_round(self.round_number)
        self.end_round(frames)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    @fatal
    def packet_in(self, event: Any) -> None:
        declarations = self.declarations
        was_complete = declarations.complete
        declarations.read(wire.read_declaration(event.msg.data[wire.HEADERS :]))
        if declarations.complete and not was_complete and declarations.anyone_listens:
            self.answered.put(self.round_number)

    def _count_silence(self) -> None:
        """At most one timeout for each round, so that a machine that stood still kills no flow."""
        now = self.clock()
        if now - self.silence_counted_at >= self.timeout:
            self.silence_counted_at = now
            self.declarations.time_passes()
