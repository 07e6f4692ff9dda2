"""Transfers in progress, as a fluid. Those of one channel get equal rates, so one counter serves them all."""

import heapq
from collections import defaultdict

from fairwire.topologies.transfers import Transfers, frame_bits


class Progress:
    def __init__(self, transfers: Transfers) -> None:
        self._channel, self._bits = transfers.channel.tolist(), frame_bits(transfers.bytes).tolist()
        self.served: dict[int, float] = defaultdict(float)  # by channel: the bits that each transfer has had
        self.busy: dict[int, list[tuple[float, int]]] = {}  # heaps of the `served` at which each will end

    def begin(self, transfer: int) -> None:
        channel = self._channel[transfer]
        heapq.heappush(
            self.busy.setdefault(channel, []), (self.served[channel] + self._bits[transfer], transfer)
        )

    def left(self, channel: int) -> float:
        """The bits that its next transfer to end still needs."""
        return max(self.busy[channel][0][0] - self.served[channel], 0)

    def end(self, channel: int) -> int:
        """Remove that transfer, and return it."""
        self.served[channel], transfer = heapq.heappop(self.busy[channel])
        if not self.busy[channel]:
            del self.busy[channel], self.served[channel]
        return transfer
