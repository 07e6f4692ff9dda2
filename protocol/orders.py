"""What a role is told when it happens. Each message holds the whole present, and none of the future."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array

from .briefs import AgentBrief, ControllerBrief


@dataclass(frozen=True)
class AgentOrders:
    sending: frozenset[int]  # its flows that have data
    period: float = 0.0  # it acts at most this often, in seconds
    scramble: bool = False  # a fault: jump to random rates


@dataclass(frozen=True)
class NewTransfer:
    flow: int  # its channel
    number: int
    size: int  # bytes of payload on the wire


@dataclass(frozen=True)
class ControllerOrders:
    """Ports claim 10 Gbit/s whatever their shaping, so capacities come this way. Links' states do not."""

    capacity: Array  # in the rules' unit
    usable: float = 1.0  # the part of every capacity that the switch is fast enough for
    price_loss: float = 0.0
    price_delay: float = 0.0


# A new brief has the same flows and transports, with other rules.
ToAgent = AgentOrders | NewTransfer | AgentBrief
ToController = ControllerOrders | ControllerBrief
