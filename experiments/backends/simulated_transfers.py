"""All that the simulator does for transfers, beyond the frames of `transfers/frames.py`.

Those frames need Numba, which takes a while to load. So they are made only when the first transfer is about
to begin, and until then this module answers for a network that has none.
"""

from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask
from fairwire.protocol import wire
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.timeline import Phase

from ..planning.job import Job
from .fluid import Fluid
from .ledger import Ledger
from .senders import Senders

if TYPE_CHECKING:
    from ..transfers.frames import Frames

PASSING_BITS = 2 * 8 * wire.MAX_FRAME  # even a smooth load of frames keeps this much in a queue


class SimulatedTransfers:
    """Sends a run's transfers beside its fluid, and says what they add to each link."""

    def __init__(self, job: Job, ledger: Ledger, fluid: Fluid) -> None:
        self._ledger = ledger
        self._fluid = fluid
        self._starts = job.transfers.start
        self._first_start = float(self._starts.min(initial=np.inf))
        self._frames: Frames | None = None  # from the first transfer on

    @property
    def seconds(self) -> Array:
        """Return how long each transfer took, or NaN if it has not finished."""
        if self._frames is None:
            return np.full(len(self._starts), np.nan)
        return self._frames.ends - self._starts

    @property
    def next_start(self) -> float:
        """Return when the next transfer begins, or infinity if none will."""
        if self._frames is None:
            return self._first_start
        return self._frames.next_start

    @property
    def is_idle(self) -> bool:
        """Return whether no transfer is under way, and no frame is left in the network."""
        return self._frames is None or self._frames.is_idle

    @property
    def chosen(self) -> Array | float:
        """Return the bit/s at which transfers mean to send over each link."""
        if self._frames is None:
            return 0.0
        return self._frames.chosen

    @property
    def offered(self) -> Array | float:
        """Return the bits of transfers that reached each link in the last round."""
        if self._frames is None:
            return 0.0
        return self._frames.offered

    @property
    def new_transfer(self) -> Mask | bool:
        """Return the links on which a transfer began in the last round."""
        if self._frames is None:
            return False
        return self._frames.new_transfer

    def enter(self, phase: Phase) -> None:
        """Take the capacities and the routes of a new phase."""
        self._phase = phase
        if self._frames is not None:
            self._frames.enter(phase)

    def look_ahead(self, job: Job, until: float) -> Index | None:
        """Get ready for the transfers that begin before this time.

        Return the subflows that need rates from here on, or None if those are the same as before.
        """
        if self._frames is None and self._first_start < until:
            from ..transfers.frames import Frames

            self._frames = Frames(job, self._ledger)
            self._frames.enter(self._phase)
        if self._frames is not None and self._frames.look_ahead(until):
            return self._frames.watched
        return None

    def send(self, rates: Array, chosen: Array, start: float, end: float) -> None:
        """Move one round's frames. Call this before the fluid takes its step.

        `rates` has, for each subflow of a channel, the bit/s of one transfer. The bit/s at which all of its
        transfers together mean to send, as the round ends, is written into `chosen`.
        """
        frames = self._frames
        if frames is None:
            return
        fluid = self._fluid
        if len(fluid.subflows):
            fluid_load = fluid.expected_load(rates[fluid.subflows], start, end)
            fluid_waits = fluid.queued / self._phase.capacity
            frames.expect_fluid(fluid_load, fluid_waits)
        frames.play(rates[frames.watched], start, end)
        chosen[frames.watched] = frames.rates

    def queues(self, fluid_waits: Array) -> tuple[Array, Array]:
        """Return the seconds of work in each queue, and the part of them that stands and is not just passing.

        `fluid_waits` is the answer for the links that no frame has reached.
        """
        frames = self._frames
        if frames is None:
            return fluid_waits, fluid_waits
        waits = np.where(frames.used, frames.waits, fluid_waits)
        passing = np.where(frames.used, PASSING_BITS / self._phase.capacity, 0.0)
        standing = np.maximum(waits - passing, 0)
        return waits, standing


class OnDemandChannels:
    """Finds the channels of one rule whose rates are worked out only while they have transfers.

    If a channel's rate follows from the last prices alone, nothing is lost by leaving it out while it is
    idle. That does not hold in a run with faults, where an agent may miss prices or lose its state.
    """

    def __init__(self, job: Job, follows_rule: Mask, can_skip: bool) -> None:
        """`follows_rule` marks the rule's subflows. Unless it `can_skip`, none of them is on demand."""
        timeline = job.timeline
        self._job = job
        self.is_on_demand = np.zeros_like(follows_rule)  # by subflow
        if can_skip:
            is_channel = timeline.carries_transfers[timeline.flow_subflows.owner]
            self.is_on_demand = follows_rule & is_channel

    def senders(self, watched: Index, rule: RuleConfig, phase: Phase, prices: Array | None) -> list[Senders]:
        """Return new senders for the watched subflows that are on demand, with rates for the last prices."""
        subflows = watched[self.is_on_demand[watched]]
        if not len(subflows):
            return []
        senders = Senders(self._job, rule, subflows)
        senders.connect(phase)
        if prices is not None:
            senders.half.step(prices)
        return [senders]
