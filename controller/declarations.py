"""The rates that flows have declared, and which flows the controller is still waiting for."""

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.protocol import wire


class Declarations:
    """Keeps each flow's last declared rate, and notices the flows that have died."""

    def __init__(self, priced: Mask, dead_after: int) -> None:
        """`priced` marks the flows that hear prices. One that is silent for `dead_after` timeouts is dead."""
        flow_count = len(priced)
        self._priced = priced
        self._dead_after = dead_after
        self._round = wire.PATHS_ONLY
        self._silent_timeouts = np.zeros(flow_count, int)
        self._awaited = np.ones(flow_count, bool)
        self.rates: Array = np.zeros(flow_count)

    @property
    def complete(self) -> bool:
        """Tell whether every living flow has answered the prices of this round."""
        return not self._awaited.any()

    @property
    def anyone_listens(self) -> bool:
        """Tell whether any living flow hears prices."""
        listening = self._priced & self._living()
        return bool(listening.any())

    def read(self, records: np.ndarray) -> None:
        """Take in one declaration. A rate that answers an earlier round is still the newest that is known."""
        rate = records["rate"]
        flow_exists = records["flow"] < len(self.rates)
        rate_makes_sense = (rate >= 0) & (rate < np.inf)
        valid = records[flow_exists & rate_makes_sense]

        flows = valid["flow"].astype(np.intp)
        self.rates[flows] = valid["rate"]
        self._silent_timeouts[flows] = 0

        answers_this_round = valid["round"] == self._round
        ignores_prices = ~self._priced[flows]
        answered_flows = flows[answers_this_round | ignores_prices]
        self._awaited[answered_flows] = False

    def count_timeout(self) -> None:
        """Count one timeout of silence against every flow. A flow that has died sends nothing any more."""
        self._silent_timeouts += 1
        dead = ~self._living()
        self.rates[dead] = 0

    def open_round(self, number: int) -> None:
        """Wait for the answers to new prices. Flows that ignore prices are waited for only at the start."""
        self._round = number
        self._awaited = self._living()
        if number != wire.PATHS_ONLY:
            self._awaited &= self._priced

    def _living(self) -> Mask:
        """Mark the flows that have not been silent for long enough to count as dead."""
        return self._silent_timeouts < self._dead_after
