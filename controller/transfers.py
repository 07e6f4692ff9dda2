"""The controller of a run with transfers. It also tells the rules on which links a transfer has begun."""

from typing import Any

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.fairness.rules.transfers import tell_new_transfers
from fairwire.protocol.transfers.roles import TransferBegan
from fairwire.protocol.updates import ToController

from .app import PricingApp
from .lock_step import LockStepApp
from .polling import PollingApp
from .prices import PriceFrame


class TransferApp(PricingApp):
    """Hears from the harness of each transfer that begins."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        # The base class already reads updates as it starts, so this comes first.
        self._links_with_new_transfer: set[int] = set()  # since the last round
        super().__init__(*arguments, **named)

    def take_message(self, message: ToController | TransferBegan) -> None:
        if isinstance(message, TransferBegan):
            self._links_with_new_transfer.update(self.routes[message.flow])
        else:
            super().take_message(message)

    def price(self, offered: Array, round_number: int) -> list[PriceFrame]:
        has_new_transfer = np.zeros(self.link_count, bool)
        has_new_transfer[list(self._links_with_new_transfer)] = True
        self._links_with_new_transfer.clear()
        for pricer in self.pricers:
            tell_new_transfers(pricer.half.links, has_new_transfer)
        return super().price(offered, round_number)


class TransferPollingApp(TransferApp, PollingApp):
    """The controller for transfers under measured loads."""


class TransferLockStepApp(TransferApp, LockStepApp):
    """The controller for transfers under declared loads."""
