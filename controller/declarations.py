"""The rates that flows have declared, and which flows the controller is still waiting for."""

import numpy as np

from fairwire.fairness.paths import Array, Mask
from fairwire.protocol import wire


class Declarations:
    def __init__(self, priced: Mask, patience: int) -> None:
        """`priced` marks the flows that hear prices. One that is silent for `patience` timeouts has died."""
        self._priced = priced
        self._patience = patience
        self._round = wire.PATHS_ONLY
        self._silent_for = np.zeros(len(priced), int)  # in timeouts
        self._awaited = np.ones(len(priced), bool)
        self.rates: Array = np.zeros(len(priced))

    @property
    def complete(self) -> bool:
        """Whether every living flow has answered the prices of this round."""
        return not self._awaited.any()

    @property
    def anyone_listens(self) -> bool:
        return bool((self._priced & (self._silent_for < self._patience)).any())

    def read(self, records: np.ndarray) -> None:
        """Take in one declaration. A rate that answers an earlier round is still the newest that is known."""
        rate = records["rate"]
        records = records[(records["flow"] < len(self.rates)) & (rate >= 0) & (rate < np.inf)]
        flows = records["flow"].astype(np.intp)
        self.rates[flows] = records["rate"]
        self._silent_for[flows] = 0
        answered = (records["round"] == self._round) | ~self._priced[flows]
        self._awaited[flows[answered]] = False

    def time_passes(self) -> None:
        """Count one timeout of silence against every flow. A flow that has died sends nothing any more."""
        self._silent_for += 1
        self.rates[self._silent_for >= self._patience] = 0

    def open_round(self, number: int) -> None:
        """Wait for the answers to new prices. Flows that ignore prices are waited for only at the start."""
        self._round = number
        living = self._silent_for < self._patience
        self._awaited = living & (self._priced | (number == wire.PATHS_ONLY))
