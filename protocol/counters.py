"""What each role reports. The arrays are shared with the harness, and written in place.

No role reads another's, so prices and rates travel only as packets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from fairwire.fairness.paths import Array, Index

Update_co = TypeVar("Update_co", covariant=True)
PERCENTILES = (50, 99)  # of each flow's delay


class Clock(Protocol):
    """The run's time, which leaves out the stalls in which all of its processes stood still."""

    def __call__(self) -> float:
        """Seconds into the run; negative before it."""

    @property
    def stalled(self) -> float:
        """The seconds that have been left out so far."""

    def stalled_within(self, ages: Array) -> Array:
        """What was left out of the last so many real seconds."""


class HarnessPipe(Protocol[Update_co]):
    """A role's line to the harness."""

    def beat(self) -> None:
        """Show that the role does not hang."""

    def updates(self) -> Sequence[Update_co]:
        """Those that have come since the last call."""

    def fileno(self) -> int:
        """Readable when there are orders."""


@dataclass(frozen=True)
class AgentCounters:
    """By flow of that agent. Bytes are totals, and NaN where the kernel sends out of our sight."""

    time: Array  # when the totals were taken
    chosen: Array  # in the rules' unit
    owed: Array  # bytes that the chosen rates asked for
    sent: Array
    sequence: Array  # from which an agent that is restarted goes on
    rtt: Array  # these three are the kernel's, for TCP: seconds, segments, and segments so far
    window: Array
    retransmits: Array
    reached: Array  # the harness sets this once a probe has crossed the flow's path


@dataclass(frozen=True)
class ControllerCounters:
    switches_ready: Array  # these three are one number each
    rounds: Array
    timeouts: Array  # rounds that went on without some flow's declaration
    peak_load: Array  # by phase
    down: Array  # the rest are by link
    load: Array
    price: Array  # of the first rule
    log_shadow_price: Array


@dataclass(frozen=True)
class Arrived:
    """A row for each time bin, and a column for each flow."""

    bytes: Array  # of whole frames
    packets: Array
    highest: Array  # sequence number
    delay: Array  # summed over the packets
    stream: Array  # the payload that TCP has handed on in order


@dataclass(frozen=True)
class ReceiverCounters:
    binned: Arrived  # with one more row, for what comes after the end
    total: Array  # bytes by flow
    snapshot: Array  # a time and then the totals at that time, written at once so that they agree
    probed: Array
    delays: Array  # by window, percentile and flow
    windows_done: Array
    finished: Array  # when each transfer's last byte came
    drops: Array  # one number: packets that found a socket full


def bin_at(edges: Array, seconds: Array | float) -> Index:
    """The time bin of each moment. Before the first is in the first, and after the last in one more."""
    return np.maximum(edges.searchsorted(seconds, "right") - 1, 0)


@dataclass(frozen=True)
class Sample:
    """One moment of a run, from either backend. Rates are the user's bit/s, by subflow."""

    time: float
    round: int  # how many have been played
    chosen: Array
    load: Array
    price: Array
    log_shadow_price: Array  # in the rule's units
    queue: Array | None = None  # seconds
    received: Array | None = None  # bits so far
    received_at: float = 0.0
    rtt: Array | None = None  # seconds
    window: Array | None = None  # segments
    stalled: float = 0.0  # the real seconds for which the whole run has stood still, so far
    measured_in: tuple[float, float] | None = None  # once a run with no set length has chosen its end

    def undilated(self, dilation: float) -> "Sample":
        """From the time on the wire to the scenario's."""
        if dilation == 1:
            return self
        window = self.measured_in
        return replace(
            self,
            time=self.time / dilation,
            queue=None if self.queue is None else self.queue / dilation,
            received_at=self.received_at / dilation,
            rtt=None if self.rtt is None else self.rtt / dilation,
            measured_in=window and (window[0] / dilation, window[1] / dilation),
        )

    def rates_since(self, earlier: "Sample") -> Array:
        """What the receivers have counted since, in bit/s; in the simulator, what the flows have chosen."""
        if self.received is None or earlier.received is None or self.received_at <= earlier.received_at:
            return self.chosen
        return (self.received - earlier.received) / (self.received_at - earlier.received_at)
