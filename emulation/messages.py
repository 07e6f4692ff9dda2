"""What the harness and the supervisor say to each other."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array
from fairwire.topologies.timeline import Timeline


@dataclass(frozen=True)
class Boot:
    timeline: Timeline
    scale: float = 1.0
    datapath: str = "auto"
    controller: str = "os-ken"
    patience: float = 5.0  # seconds of silence that count as a hang
    interactive: bool = False


@dataclass(frozen=True)
class Sample:
    """One moment of a run. Rates are the user's bit/s."""

    time: float
    chosen: Array
    load: Array
    price: Array
    log_shadow_price: Array  # in the rule's units
    queue: Array | None = None  # seconds
    received: Array | None = None  # bits so far


@dataclass(frozen=True)
class Counts:
    """A finished run. The tables have a row for each time bin, and count wire bytes."""

    owed: Array  # by flow: what the chosen rates asked the senders for
    sent: Array
    received: Array
    packets: Array
    highest: Array  # sequence number
    delay: Array  # summed over the packets
    rounds: Array  # by bin only
    link_packets: Array  # by link: sent by the shaper so far
    link_drops: Array
    stray_drops: int  # outside the shapers
    stolen: float  # the part of processor time that the hypervisor kept
    idle: float
