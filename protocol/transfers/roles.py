"""What the roles are told of transfers, and what the receiver reports of them."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array

from ..configs import ReceiverConfig
from ..counters import ReceiverCounters


@dataclass(frozen=True)
class NewTransfer:
    """Gives an agent a transfer to send."""

    flow: int  # the number of the subflow that it takes, which is one of its channel's
    number: int
    size: int  # bytes of payload on the wire


@dataclass(frozen=True)
class TransferBegan:
    """Tells the controller that a transfer has begun."""

    flow: int  # the number of the subflow that it takes, which is one of its channel's


@dataclass(frozen=True, kw_only=True)
class TransferReceiverConfig(ReceiverConfig):
    """Also tells the receiver how large each transfer is, so that it sees when one is complete."""

    sizes: Array  # in bytes on the wire


@dataclass(frozen=True)
class TransferReceiverCounters(ReceiverCounters):
    """Also holds the ends of the transfers."""

    finished: Array  # when each one's last byte came
