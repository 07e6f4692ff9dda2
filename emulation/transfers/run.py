"""Start a run's transfers on time, and find how long each one took."""

from collections import deque

import numpy as np

from fairwire.controller.transfers import TransferLockStepApp, TransferPollingApp
from fairwire.hosts.transfers import TransferAgent
from fairwire.protocol.transfers.roles import NewTransfer, TransferBegan, TransferReceiverCounters

from ..following import Follower
from ..network import Network
from ..processes import Children
from ..run import CONTROLLER, Run, agent_name
from ..shared_counters import shared
from .messages import TransferCounts, TransferRunConfig


class TransferRun(Run):
    """Starts roles that know of transfers, and tells them of each one."""

    agent_class = TransferAgent
    polling_class = TransferPollingApp
    lock_step_class = TransferLockStepApp

    def __init__(self, network: Network, config: TransferRunConfig, children: Children) -> None:
        super().__init__(network, config, children)
        self.transfers = config.transfers
        self.finished_at = shared(len(config.transfers), fill=np.nan)  # the receiver writes these
        usual_counters = vars(self.counters.receiver)
        self.counters.receiver = TransferReceiverCounters(**usual_counters, finished=self.finished_at)

    def begin(self, node: str, transfer: NewTransfer) -> None:
        """Give a transfer to the agent at this node, and tell the controller that it has begun."""
        self.children.tell(agent_name(node), transfer)
        self.children.tell(CONTROLLER, TransferBegan(transfer.flow))


class TransferFollower(Follower):
    """Keeps the transfers that are still to come, since agents and controller may not know the future."""

    run: TransferRun

    def __init__(self, run: TransferRun) -> None:
        super().__init__(run)
        self._coming = deque(run.transfers)
        self._began_at = np.full(len(run.transfers), np.nan)

    def _wait_until(self, seconds: float) -> None:
        """Sleep until this time, and begin each transfer that starts meanwhile."""
        clock = self.counters.clock
        while self._coming:
            start, node, transfer = self._coming[0]
            if start >= seconds:
                break
            self._coming.popleft()
            clock.sleep_until(start)
            self._began_at[transfer.number] = clock()
            self.run.tell_totals_until(start)
            self.run.begin(node, transfer)
        clock.sleep_until(seconds)

    def _finish(self, end: float) -> TransferCounts:
        """Add each transfer's time to the counts. One that ended after the run's end has not finished."""
        counts = super()._finish(end)
        finished_at = self.run.finished_at
        finished_in_time = np.where(finished_at <= end, finished_at, np.nan)
        return TransferCounts(**vars(counts), transfer_seconds=finished_in_time - self._began_at)
