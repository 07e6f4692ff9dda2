"""With declared loads, an agent tells the controller its flows' rates, through its own switch."""

import contextlib
import socket
from collections.abc import Sequence

import numpy as np

from fairwire.fairness.paths import Index
from fairwire.protocol import wire
from fairwire.protocol.configs import FlowConfig


class Declarer:
    """Sends one agent's declarations."""

    def __init__(self, flows: Sequence[FlowConfig]) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.connect((wire.GATEWAY, wire.DECLARATION_PORT))
        self._records = np.zeros(len(flows), wire.RATE)
        self._records["flow"] = [flow.number for flow in flows]
        self._records["round"] = wire.NO_ROUND

    def note_rounds(self, indices: list[int], rounds: Index) -> None:
        """Note the last round whose prices some flows have heard. `indices` finds them in the config."""
        self._records["round"][indices] = rounds

    def declare(self, rates: list[float]) -> None:
        """Send every flow's rate, in the rules' unit."""
        self._records["rate"] = rates
        for payload in wire.declarations(self._records):
            with contextlib.suppress(OSError):  # the controller counts it as lost
                self._socket.send(payload)
