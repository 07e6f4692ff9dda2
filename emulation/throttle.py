"""Past the switch's ceiling, lower every capacity alike, so that the rates stay fair and merely smaller.

What the switch drops, or a sender fails to send, reaches no meter. The links would look idle, their prices
would fall, and the senders would bury the switch.
"""

NOTICED = 0.02  # of the traffic, missing in two looks on end; one stall is not a ceiling
MARGIN = 0.95
RECOVERY = 1.015  # at each look with nothing missing
MOST_MISSING = 0.5  # that the links are told of


class Throttle:
    def __init__(self) -> None:
        self.usable = 1.0  # the part of each capacity that the meters' counts are held against
        self.least = self._ceiling = 1.0
        self._strikes = 0

    def see(self, missing: float, busiest: float) -> bool:
        """Take the part that went missing, and the largest load metered. True if `usable` changed."""
        before, self._strikes = self.usable, self._strikes + 1 if missing > NOTICED else 0
        if self._strikes >= 2:
            self._ceiling = MARGIN * min(self._ceiling, max(busiest, self._ceiling / 2))
            self.usable = self._ceiling * (1 - min(missing, MOST_MISSING) / 2)
        elif not self._strikes:
            self.usable = self._ceiling = min(self._ceiling * RECOVERY, 1)
        self.least = min(self.least, self._ceiling)
        return self.usable != before
