"""Start a run's transfers on time, and find how long each one took."""

from collections import deque

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.transfers_wire import TransferBegan

from .run import Run


class TransferSchedule:
    """Keeps the transfers that are still to come, since no role may learn of one before it starts."""

    def __init__(self, run: Run) -> None:
        self._run = run
        transfers = run.config.transfers
        self._coming = deque(transfers)
        self._began_at = np.full(len(transfers), np.nan)

    def begin_those_before(self, seconds: float) -> None:
        """Sleep until each transfer that starts before this time, and give it to its agent."""
        run = self._run
        clock = run.counters.clock
        while self._coming:
            start, node, transfer = self._coming[0]
            if start >= seconds:
                return
            self._coming.popleft()
            clock.sleep_until(start)
            self._began_at[transfer.number] = clock()
            run.tell_totals_until(start)
            run.tell_agent(node, transfer)
            run.tell_controller(TransferBegan(transfer.flow))

    def seconds_taken(self, end: float) -> Array:
        """Return how long each transfer took, or NaN if it had not finished when the run came to its end."""
        finished_at = self._run.counters.receiver.finished
        finished_in_time = np.where(finished_at <= end, finished_at, np.nan)
        return finished_in_time - self._began_at
