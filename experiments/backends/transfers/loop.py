"""A rule's control loop in a simulation with transfers.

If a channel's rate follows from the last prices alone, nothing is lost by leaving it out while it is idle. It
is then worked out on demand. That does not hold in a run with faults, where an agent may miss prices or lose
its state.
"""

import numpy as np

from fairwire.fairness.paths import Index, Mask
from fairwire.fairness.rules import Rule
from fairwire.fairness.rules.adaptive_transfers import AdaptiveWithTransfers
from fairwire.fairness.rules.baselines import RCP, DualGradient
from fairwire.fairness.rules.transfers import tell_channels
from fairwire.topologies.timeline import Phase

from ..loop import Loop
from ..senders import Senders


class TransferLoop(Loop):
    """Has permanent senders, and others for the channels that are in use."""

    def _first_senders(self, follows_rule: Mask) -> list[Senders]:
        timeline = self.job.timeline
        self._is_channel = ~timeline.endless[timeline.flow_subflows.owner]  # by subflow
        has_faults = any(_has_faults(phase) for phase in timeline.phases)
        can_skip = transfers_follow_prices(self.link_half.rule) and not has_faults
        self._is_on_demand = follows_rule & self._is_channel & can_skip
        permanent_subflows = np.flatnonzero(follows_rule & ~self._is_on_demand)
        self._permanent_senders = self._senders_of(permanent_subflows)
        return self._permanent_senders

    def watch(self, subflows: Index) -> None:
        """Of the channels that are on demand, work out the rates of only these subflows from here on."""
        on_demand = self._senders_of(subflows[self._is_on_demand[subflows]])
        for senders in on_demand:
            senders.connect(self.phase)
            if self.delivery.prices is not None:
                senders.half.step(self.delivery.prices)
        self.senders = self._permanent_senders + on_demand

    def _senders_of(self, subflows: Index) -> list[Senders]:
        """Return one new `Senders` for these subflows, or none if there are no subflows."""
        if not len(subflows):
            return []
        senders = Senders(self.job, self.rule, subflows)
        tell_channels(senders.half.flows, self._is_channel[subflows])
        return [senders]


def transfers_follow_prices(rule: Rule) -> bool:
    """Tell whether the rate that this rule gives a transfer depends on the last prices alone."""
    if isinstance(rule, AdaptiveWithTransfers):
        return rule.transfers_follow_prices
    return isinstance(rule, DualGradient | RCP)


def _has_faults(phase: Phase) -> bool:
    """Return whether an agent may miss prices in this phase, or lose its state."""
    if phase.price_loss or phase.price_delay or not phase.controller:
        return True
    return bool(phase.periods or phase.reset or phase.restarted or phase.dead)
