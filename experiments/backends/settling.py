"""Find when a phase's rates settled, in a way that one stray sample does not undo."""

import math

from fairwire.fairness.iterate import Settling
from fairwire.fairness.paths import Array

# Rates that have settled may still leave their band, as after a short stall, within both of these limits.
MOST_STRAY_PART = 0.1  # of the samples since they settled, at every later moment
LONGEST_STRAY = 20  # samples in a row


class SettlingTime:
    """Follows one phase. `seconds` and `rounds` count from its start, and are NaN while it is unsettled."""

    def __init__(self, band: Settling) -> None:
        self._band = band
        self.seconds = math.nan
        self.rounds = math.nan
        self._samples = 0  # since the rates settled,
        self._strays = 0  # and those of them that were outside the band
        self._strays_in_a_row = 0

    def see(self, rates: Array, seconds: float, rounds: int) -> None:
        """Take the rates of one sample."""
        self._band.see(rates)
        is_near = self._band.rounds is not None
        self._samples += 1
        if is_near:
            self._strays_in_a_row = 0
            if math.isnan(self.seconds):
                self.seconds = seconds
                self.rounds = float(rounds)
            return
        self._strays += 1
        self._strays_in_a_row += 1
        if self._strays > MOST_STRAY_PART * self._samples or self._strays_in_a_row > LONGEST_STRAY:
            self._unsettle()

    def _unsettle(self) -> None:
        self.seconds = math.nan
        self.rounds = math.nan
        self._samples = 0
        self._strays = 0
        self._strays_in_a_row = 0
