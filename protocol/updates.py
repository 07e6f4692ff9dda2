"""What a role is told when it happens. Each message holds the whole present, and none of the future."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array

from .configs import AgentConfig, ControllerConfig, RuleConfig


@dataclass(frozen=True)
class AgentUpdate:
    sending: frozenset[int]  # its flows that have data
    period: float = 0.0  # it acts at most this often, in seconds
    scramble: bool = False  # a fault: jump to random rates


@dataclass(frozen=True)
class NewTransfer:
    flow: int  # its channel
    number: int
    size: int  # bytes of payload on the wire


@dataclass(frozen=True)
class ControllerUpdate:
    """Ports claim 10 Gbit/s whatever their shaping, so capacities come this way. Links' states do not."""

    capacity: Array  # in the rules' unit
    usable: float = 1.0  # the part of every capacity that the switch is fast enough for
    price_loss: float = 0.0
    price_delay: float = 0.0
    least_round_seconds: float = 0.0  # with declared loads; at 0, rounds go as fast as the loop allows
    phase: int = 0  # under which it counts its peak load


@dataclass(frozen=True)
class TransferBegan:
    flow: int  # its channel


@dataclass(frozen=True)
class NewTotals:
    """The built-in rules as they are from now on, because n, ρ or another total has changed."""

    rules: tuple[RuleConfig, ...]


@dataclass(frozen=True)
class LastWindow:
    """When the last phase is measured, in a run that had no set length."""

    start: float
    end: float


# A new config has the same flows and transports, with other rules.
ToAgent = AgentUpdate | NewTransfer | NewTotals | AgentConfig
ToController = ControllerUpdate | TransferBegan | NewTotals | ControllerConfig
