"""A simulated network, round by round: the rules' own code sets the rates, as it does on packets.

Endless flows are a fluid (`fluid.py`), and transfers are frames (`transfers/frames.py`).
"""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from fairwire.controller.loads import Meters
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.counters import Sample
from fairwire.topologies.timeline import Phase

from ..planning.job import Job
from .fluid import Fluid
from .ledger import Ledger
from .loop import Loop

if TYPE_CHECKING:
    from ..transfers.frames import Frames

INSIDE = 1e-3  # of a round: a sample's time is this far into it, and so in its bin
PASSING_BITS = 2 * 8 * wire.MAX_FRAME  # that even a smooth load of frames keeps in a queue
AT_REST = 1e-10  # a rule whose memory changes less in a round has stopped moving


class Simulation:
    def __init__(self, job: Job) -> None:
        timeline = job.timeline
        self.ledger = Ledger.empty(job)
        self.fluid = Fluid(timeline, self.ledger)
        self.frames: Frames | None = None  # from the first transfer on
        self._first_transfer = float(job.transfers.start.min(initial=np.inf))
        self._meters = Meters(len(timeline.graph.ends), job.round_seconds)
        self._rates = np.zeros(
            len(timeline.subflows.owner)
        )  # bit/s, by subflow; for a channel, of one transfer
        self._state: Array | None = None  # of the rules, if the last round was idle
        self.rounds = 0
        self.timeouts = 0  # rounds in lock step in which a price was lost
        self.take_rules(job)

    def take_rules(self, job: Job, now: float = 0.0) -> None:
        """Begin every rule anew. A phase must be entered next."""
        self.job = job
        self.loops = [Loop(job, rule, now) for rule in job.rules]
        self._rule_changes = deque(job.rule_changes)

    def enter(self, phase: Phase) -> None:
        timeline = self.job.timeline
        self.phase = phase
        self._state = None
        self._tell_totals(phase.start)
        self.fluid.enter(phase)
        if self.frames:
            self.frames.enter(phase)
        for loop in self.loops:
            loop.enter(phase)
        background = np.array([other.rate for other in timeline.scenario.background])
        self._rates[len(timeline.flow_subflows.owner) :] = background * phase.active[len(timeline.flows) :]
        if not (self.rounds or self.job.declared):  # the controller's first poll comes before any traffic
            nothing = np.zeros(len(phase.capacity))
            self._control(nothing, nothing, phase.start, self.job.round_seconds)

    def round(self, start: float, end: float) -> Sample:
        """The flows send at their present rates, and then answer the prices that this has caused."""
        seconds = end - start
        self._prepare_frames(end)
        for loop in self.loops:
            for senders in loop.senders:
                self._rates[senders.subflows] = senders.half.rates * self.job.unit
        chosen = self._send(start, end)
        carried = self._declared(chosen) if self.job.declared else self._measured(seconds)
        capacity = self.phase.capacity
        waits, standing = self._queues()
        now = start + INSIDE * seconds
        self._tell_totals(end - INSIDE * seconds)
        self._control(carried, standing, now, seconds)
        sample = Sample(
            time=now,
            round=self.rounds,
            chosen=chosen[: len(self.job.timeline.flow_subflows.owner)],
            load=carried / capacity,
            queue=waits,
            price=self.loops[0].price.copy(),
            log_shadow_price=self.loops[0].log_shadow_price,
        )
        self.rounds += 1
        self.timeouts += self.job.declared and any(loop.lost_a_price for loop in self.loops)
        return sample

    def idle_until(self) -> float:
        """Call this after each round. The time up to which further rounds would change nothing, or else 0."""
        state_before = self._state
        self._state = None
        if self._rates[self.fluid.subflows].any() or (self.frames and not self.frames.is_idle):
            return 0.0
        states = [loop.state() for loop in self.loops]
        if self.fluid.bits_inside > 1 or any(state is None for state in states):
            return 0.0
        self._state = np.concatenate([state for state in states if state is not None])
        if state_before is None or state_before.shape != self._state.shape:
            return 0.0
        if not np.allclose(self._state, state_before, rtol=AT_REST, atol=AT_REST**2, equal_nan=True):
            return 0.0
        next_transfer = self.frames.next_start if self.frames else self._first_transfer
        return min(next_transfer, self._rule_changes[0][0] if self._rule_changes else np.inf)

    def _prepare_frames(self, end: float) -> None:
        if not self.frames and self._first_transfer < end:
            from ..transfers.frames import Frames

            self.frames = Frames(self.job, self.ledger)
            self.frames.enter(self.phase)
        if self.frames and self.frames.look_ahead(end):
            for loop in self.loops:
                loop.watch(self.frames.watched)

    def _send(self, start: float, end: float) -> Array:
        """Move one round's traffic. Returns the bit/s that each subflow means to send as the round ends."""
        fluid = self.fluid
        frames = self.frames
        chosen = np.zeros(len(self._rates))
        fluid_rates = self._rates[fluid.subflows]
        chosen[fluid.subflows] = fluid_rates
        has_fluid = bool(len(fluid.subflows))
        if frames:
            if has_fluid:
                load = fluid.expected_load(fluid_rates, start, end)
                frames.expect_fluid(load, fluid.queued / self.phase.capacity)
            frames.play(self._rates[frames.watched], start, end)
            chosen[frames.watched] = frames.rates
        if has_fluid:
            fluid.step(fluid_rates, start, end, frames.offered if frames else 0.0)
        return chosen

    def _queues(self) -> tuple[Array, Array]:
        """The seconds of work in each queue, and the part of them that stands."""
        capacity = self.phase.capacity
        waits = self.fluid.queued / capacity
        if not self.frames:
            return waits, waits
        waits = np.where(self.frames.used, self.frames.waits, waits)
        return waits, np.maximum(waits - self.frames.used * PASSING_BITS / capacity, 0)

    def _declared(self, chosen: Array) -> Array:
        """Each link's bit/s. As on packets, a declaration goes straight to the controller."""
        endless = self.fluid.hops.paths.carried(chosen[self.fluid.subflows])
        return endless + self.frames.chosen if self.frames else endless

    def _measured(self, seconds: float) -> Array:
        """Each link's bit/s, as the controller works it out from what has reached the link."""
        offered = self.fluid.offered + self.frames.offered if self.frames else self.fluid.offered
        self._meters.add(offered, seconds)
        return self._meters.offered(self.phase.capacity)

    def _control(self, carried: Array, standing_seconds: Array, now: float, seconds: float) -> None:
        backlog = standing_seconds / self.job.round_seconds
        new_transfer = self.frames.new_transfer if self.frames else False
        for loop in self.loops:
            loop.set_prices(carried / self.job.unit, backlog, new_transfer)
            loop.set_rates(now, seconds)

    def _tell_totals(self, until: float) -> None:
        while self._rule_changes and self._rule_changes[0][0] <= until:
            _, changed = self._rule_changes.popleft()
            rules = {rule.name: rule for rule in changed}
            for loop in self.loops:
                if loop.rule.name in rules:
                    loop.take_totals(rules[loop.rule.name])
