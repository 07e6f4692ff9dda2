"""What all senders of transfers have in common, and what their sinks are given."""

from abc import abstractmethod

from fairwire.fairness.paths import Array
from fairwire.protocol.transfers.roles import NewTransfer, TransferReceiverConfig, TransferReceiverCounters

from ...tally import Tally
from ..base import Sender


class ChannelSender(Sender):
    """Sends the transfers of one channel. The rate that it is set is that of each transfer."""

    @abstractmethod
    def add_transfer(self, transfer: NewTransfer, now: float) -> None:
        """Take one more transfer to send."""


def transfer_sizes(tally: Tally) -> Array:
    """Return each transfer's bytes on the wire."""
    assert isinstance(tally.config, TransferReceiverConfig)
    return tally.config.sizes


def finishing_times(tally: Tally) -> Array:
    """Return the counters in which a sink writes when each transfer's last byte came."""
    assert isinstance(tally.counters, TransferReceiverCounters)
    return tally.counters.finished
