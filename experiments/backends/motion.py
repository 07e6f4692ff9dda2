"""How rates and prices move while a phase is measured, round by round: the series' bins would hide it."""

from dataclasses import dataclass

import numpy as np

from fairwire.fairness.paths import Array, Mask

STEADY = 0.9  # a trend that keeps this part of itself from one half to the next is not dying away
LEAST_SAMPLES = 8  # in each half, to tell a trend from a swing


@dataclass(frozen=True)
class Line:
    """The straight line that fits each value best over half of the time that is measured."""

    mean: Array
    change: Array  # from that half's start to its end
    amplitude: Array  # of a sine that strays as far from the line


class _Fit:
    """The sums for one least-squares line through each of several values."""

    def __init__(self) -> None:
        self.count = 0

    def see(self, values: Array) -> None:
        if not self.count:
            self._origin, self._sums = values.copy(), np.zeros((3, len(values)))
        offset = values - self._origin  # keeps the squares' rounding small
        self._sums += offset, offset * self.count, offset * offset
        self.count += 1

    def line(self) -> Line:
        n, (mean, moment, square) = self.count, self._sums / self.count
        spread = (n**2 - 1) / 12  # the variance of 0 … n − 1
        slope = (moment - mean * (n - 1) / 2) / spread
        residual = np.maximum(square - mean**2 - slope**2 * spread, 0)
        return Line(mean=self._origin + mean, change=slope * n, amplitude=np.sqrt(2 * residual))


class Motion:
    """Follows the two halves of the measured time apart, so that one stall does not pass for a swing."""

    def __init__(self, start: float, end: float) -> None:
        self._start, self._middle = start, (start + end) / 2
        self._rates, self._prices = (_Fit(), _Fit()), (_Fit(), _Fit())

    def see(self, time: float, rates: Array, prices: Array) -> None:
        if time >= self._start:
            half = int(time >= self._middle)
            self._rates[half].see(rates)
            self._prices[half].see(np.where(np.isfinite(prices), prices, 0))

    @property
    def known(self) -> bool:
        return min(fit.count for fit in self._rates) >= LEAST_SAMPLES

    def swings(self) -> Array:
        """Each rate's amplitude in bit/s; 0 where it is only the bend of a climb or a fall."""
        earlier, later = (fit.line() for fit in self._rates)
        lasting = np.minimum(earlier.amplitude, later.amplitude)
        return lasting * (later.amplitude > np.abs(later.change) / 2)

    def approaching(self, flow: int, optimal: float, path: list[int]) -> bool:
        """Whether the flow may yet reach `optimal` bit/s: its rate is moving, or a price on its path is."""
        earlier, later = (fit.line() for fit in self._rates)
        left = abs(optimal - later.mean[flow])
        if abs(later.mean[flow] - earlier.mean[flow]) > left:
            return True
        if _reach(earlier, later)[flow] > left / 2:
            return True
        return bool(np.isinf(_reach(*(fit.line() for fit in self._prices))[path]).any())


def _reach(earlier: Line, later: Line) -> Array:
    """How much further each value goes, if its trend keeps shrinking as it has."""
    change = np.abs(later.change)
    moving: Mask = change > np.maximum(later.amplitude, 1e-9 * np.abs(later.mean))
    with np.errstate(divide="ignore", invalid="ignore"):
        kept = change / np.abs(earlier.change)
        return np.where(moving, np.where(kept < STEADY, change * kept / (1 - kept), np.inf), 0)
