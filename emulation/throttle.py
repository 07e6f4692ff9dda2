"""Past the switch's ceiling, lower every capacity alike, so that the rates stay fair and merely smaller.

What the switch drops, or a sender fails to send, reaches no meter. The links would look idle, their prices
would fall, and the senders would bury the switch.
"""

NOTICED = 0.02  # of the traffic; a look at which more is missing is a bad one
BAD_LOOKS_FOR_A_CEILING = 2  # in a row, since one stall is not a ceiling
MARGIN = 0.95  # the ceiling is put this far below the load at which traffic went missing
RECOVERY = 1.015  # the ceiling is multiplied by this at each look with nothing missing
MOST_MISSING = 0.5  # the largest missing part that the links are told of


class Throttle:
    """Estimates the part of every capacity that the switch is fast enough for."""

    def __init__(self) -> None:
        self.usable = 1.0  # the part of each capacity that the meters' counts are held against
        self.least = 1.0  # the lowest that the ceiling has been
        self._ceiling = 1.0
        self._bad_looks = 0  # in a row

    def see(self, missing: float, busiest: float) -> bool:
        """Take the part that went missing, and the largest load metered. Return whether `usable` changed."""
        usable_before = self.usable
        if missing > NOTICED:
            self._bad_looks += 1
        else:
            self._bad_looks = 0

        if self._bad_looks >= BAD_LOOKS_FOR_A_CEILING:
            self._lower(missing, busiest)
        elif self._bad_looks == 0:
            self._ceiling = min(self._ceiling * RECOVERY, 1)
            self.usable = self._ceiling
        self.least = min(self.least, self._ceiling)
        return self.usable != usable_before

    def _lower(self, missing: float, busiest: float) -> None:
        """Lower the ceiling to the load that was carried, but by little more than half at one look."""
        carried = max(busiest, self._ceiling / 2)
        self._ceiling = MARGIN * min(self._ceiling, carried)
        told_missing = min(missing, MOST_MISSING)
        self.usable = self._ceiling * (1 - told_missing / 2)
