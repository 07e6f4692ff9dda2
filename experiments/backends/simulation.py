"""A simulated network, round by round: the rules' own code sets the rates, as it does on packets.

The flows are a fluid (`fluid.py`), and each rule has a control loop (`loop.py`).

One round has four steps:

1. Each subflow takes the rate that its rule chose in the round before.
2. The traffic moves through the links.
3. The controller learns each link's load, by declaration or by measurement, and its queue.
4. Each rule turns those into prices, and the prices into the next round's rates.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairwire.controller.loads import Meters
from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Sample
from fairwire.topologies.timeline import Phase

from ..planning.job import Job
from .fluid import Fluid
from .ledger import Ledger
from .loop import Loop

ROUND_MARGIN = 1e-3  # a sample's time lies this part of a round after its start, and so inside its time bin
AT_REST = 1e-10  # a rule whose memory changes by less than this part in a round has stopped moving
MOST_IDLE_BITS = 1  # a network that holds no more fluid than this counts as empty


class Simulation:
    """Plays a job's network. Call `enter` for each phase, and then `round` for each of its rounds."""

    loop_class = Loop

    def __init__(self, job: Job) -> None:
        timeline = job.timeline
        self.ledger = Ledger.empty(job)
        self.fluid = Fluid(timeline, self.ledger)
        self._meters = Meters(len(timeline.graph.ends), job.round_seconds)
        # The bit/s of each subflow. Those of the flows come first, and then those of the background.
        self._rates = np.zeros(len(timeline.subflows.owner))
        self._flow_subflow_count = len(timeline.flow_subflows.owner)
        self._idle_state: Array | None = None  # what the rules remembered, if the last round was idle
        self.rounds = 0
        self.timeouts = 0  # rounds in lock step in which a price was lost
        self.take_rules(job)

    def take_rules(self, job: Job, now: float = 0.0) -> None:
        """Begin every rule anew. A phase must be entered next.

        A live run calls this when the user chooses another rule or α. The network keeps its traffic.
        """
        self.job = job
        self.loops: Sequence[Loop] = [self.loop_class(job, rule, now) for rule in job.rules]
        self._rule_changes = deque(job.rule_changes)

    def enter(self, phase: Phase) -> None:
        """Begin a phase: tell every part its capacities, routes and faults."""
        self.phase = phase
        self._idle_state = None
        self._tell_totals(phase.start)
        self.fluid.enter(phase)
        self._known_capacity = self.job.timeline.graph.capacity_known_at(phase.capacity, phase.start)
        for loop in self.loops:
            loop.enter(replace(phase, capacity=self._known_capacity))
        self._set_background_rates(phase)
        if self.rounds == 0 and not self.job.declared:
            # The controller's first poll comes before any traffic.
            nothing = np.zeros(len(phase.capacity))
            self._control(
                carried=nothing,
                standing_waits=nothing,
                now=phase.start,
                seconds=self.job.round_seconds,
            )

    def round(self, start: float, end: float) -> Sample:
        """Let the flows send at their present rates, and then answer the prices that this has caused."""
        seconds = end - start
        capacity = self.phase.capacity
        self._follow_traces(start, end)
        self._collect_rates()
        chosen = self._send(start, end)

        carried = self._traffic_by_link(chosen, seconds)
        waits, standing_waits = self._queues(end)

        margin = ROUND_MARGIN * seconds
        now = start + margin
        self._tell_totals(end - margin)
        self._control(carried, standing_waits, now, seconds)

        first_loop = self.loops[0]
        sample = Sample(
            time=now,
            round=self.rounds,
            chosen=chosen[: self._flow_subflow_count],
            load=carried / capacity,
            queue=waits,
            price=first_loop.price.copy(),
            log_shadow_price=first_loop.log_shadow_price,
        )
        self.rounds += 1
        if self.job.declared and any(loop.delivery.lost_a_price for loop in self.loops):
            self.timeouts += 1
        return sample

    def idle_until(self) -> float:
        """Return the time up to which further rounds would change nothing, or else 0.

        Call this after each round, since it compares the rules' memory with that of the round before.
        """
        state_before = self._idle_state
        state = self._state_if_idle()
        self._idle_state = state
        if state is None or state_before is None:
            return 0.0
        if state.shape != state_before.shape:
            return 0.0
        if not np.allclose(state, state_before, rtol=AT_REST, atol=AT_REST**2, equal_nan=True):
            return 0.0
        return self._next_change()

    def _next_change(self) -> float:
        """Return when something next happens within the phase, or infinity if nothing does."""
        if not self._rule_changes:
            return np.inf
        time, _ = self._rule_changes[0]
        return time

    def _state_if_idle(self) -> Array | None:
        """Return all that the rules remember; or None if there is traffic, or more than memory matters."""
        if self.job.timeline.graph.traces:
            return None
        fluid_rates = self._rates[self.fluid.subflows]
        if fluid_rates.any():
            return None
        if self.fluid.bits_inside > MOST_IDLE_BITS:
            return None
        states = []
        for loop in self.loops:
            state = loop.state()
            if state is None:
                return None
            states.append(state)
        return np.concatenate(states)

    def _follow_traces(self, start: float, end: float) -> None:
        """Give the fluid each trace's capacity in this round, and note what rules may know at its end."""
        graph = self.job.timeline.graph
        if not graph.traces:
            return
        self.fluid.set_capacity(graph.capacity_between(self.phase.capacity, start, end))
        self._known_capacity = graph.capacity_known_at(self.phase.capacity, end)

    def _set_background_rates(self, phase: Phase) -> None:
        """Switch on the background traffic that is active in this phase, and switch off the rest."""
        timeline = self.job.timeline
        rates = np.array([background.rate for background in timeline.scenario.background])
        is_active = phase.active[len(timeline.flows) :]
        self._rates[self._flow_subflow_count :] = np.where(is_active, rates, 0.0)

    def _collect_rates(self) -> None:
        """Ask the rules for the rate of every subflow that may send in this round."""
        for loop in self.loops:
            for senders in loop.senders:
                self._rates[senders.subflows] = senders.half.rates * self.job.unit

    def _send(self, start: float, end: float, cross_bits: Array | float = 0.0) -> Array:
        """Move one round's fluid, beside the `cross_bits` that `TransferSimulation` may offer each link.

        Return the bit/s that each subflow means to send as the round ends.
        """
        fluid = self.fluid
        fluid_rates = self._rates[fluid.subflows]
        if len(fluid.subflows):
            fluid.step(fluid_rates, start, end, cross_bits)
        chosen = np.zeros(len(self._rates))
        chosen[fluid.subflows] = fluid_rates
        return chosen

    def _traffic_by_link(self, chosen: Array, seconds: float) -> Array:
        """Return each link's bit/s in the last round, as the controller learns it."""
        if self.job.declared:
            return self._declared_traffic(chosen)
        self._meters.add(self._offered_bits(), seconds)
        return self._meters.offered(self._known_capacity)

    def _declared_traffic(self, chosen: Array) -> Array:
        """Add up the chosen rates by link. As on packets, a declaration goes straight to the controller."""
        return self.fluid.hops.paths.carried(chosen[self.fluid.subflows])

    def _offered_bits(self) -> Array:
        """Return the bits that reached each link in the last round, which its meter counts."""
        return self.fluid.offered

    def _queues(self, now: float) -> tuple[Array, Array]:
        """Return the seconds of work in each queue: as they are, and as the controller counts them.

        The two differ on a link that follows a trace, whose coming capacity the controller does not know.
        """
        queued = self.fluid.queued
        waits = queued / self.phase.capacity
        for link, trace in self.job.timeline.graph.traces.items():
            waits[link] = trace.seconds_to_send(queued[link], now)
        return waits, queued / self._known_capacity

    def _control(self, carried: Array, standing_waits: Array, now: float, seconds: float) -> None:
        """Let each rule turn the links' bit/s and queues into prices, and those into rates."""
        backlog_rounds = standing_waits / self.job.round_seconds
        for loop in self.loops:
            if self.job.timeline.graph.traces:
                loop.set_capacity(self._known_capacity)
            loop.set_prices(carried / self.job.unit, backlog_rounds)
            loop.set_rates(now, seconds)

    def _tell_totals(self, until: float) -> None:
        """Give the rules all new totals that are due by this time."""
        while self._rule_changes:
            time, changed_rules = self._rule_changes[0]
            if time > until:
                return
            self._rule_changes.popleft()
            by_name = {rule.name: rule for rule in changed_rules}
            for loop in self.loops:
                if loop.rule.name in by_name:
                    loop.take_totals(by_name[loop.rule.name])
