"""How rates and prices move while a phase is measured, round by round: the series' bins would hide it.

A straight line is fitted through each half of the measured time. Its slope is the trend, and what is left
around it is the swing.
"""

from dataclasses import dataclass

import numpy as np

from fairwire.fairness.paths import Array, Mask

STEADY = 0.9  # a trend that keeps this part of itself from one half to the next is not dying away
LEAST_SAMPLES = 8  # each half needs so many, to tell a trend from a swing
LEAST_CHANGE = 1e-9  # a value that changes by less than this part of itself is not moving


@dataclass(frozen=True)
class Line:
    """Describes the straight line that fits each value best over half of the time that is measured."""

    mean: Array
    change: Array  # from that half's start to its end
    amplitude: Array  # of a sine that strays as far from the line


class _Fit:
    """Keeps the sums for one least-squares line through each of several values."""

    def __init__(self) -> None:
        self.count = 0

    def see(self, values: Array) -> None:
        """Add the next sample of the values."""
        if not self.count:
            self._origin = values.copy()
            self._sum = np.zeros(len(values))
            self._sum_of_products = np.zeros(len(values))  # of each value and its sample's number
            self._sum_of_squares = np.zeros(len(values))
        # Measuring from the first sample keeps the squares' rounding errors small.
        offset = values - self._origin
        self._sum += offset
        self._sum_of_products += offset * self.count
        self._sum_of_squares += offset * offset
        self.count += 1

    def line(self) -> Line:
        """Return the line through the samples so far, against their numbers 0 … count − 1."""
        count = self.count
        mean = self._sum / count
        mean_product = self._sum_of_products / count
        mean_square = self._sum_of_squares / count

        variance_of_numbers = (count**2 - 1) / 12  # of the whole numbers from 0 to count − 1
        covariance = mean_product - mean * (count - 1) / 2
        slope = covariance / variance_of_numbers
        variance = mean_square - mean**2
        explained_variance = slope**2 * variance_of_numbers
        residual_variance = np.maximum(variance - explained_variance, 0)
        return Line(
            mean=self._origin + mean,
            change=slope * count,
            amplitude=np.sqrt(2 * residual_variance),  # a sine's variance is half its amplitude squared
        )


class Motion:
    """Follows the two halves of the measured time apart, so that one stall does not pass for a swing."""

    def __init__(self, start: float, end: float) -> None:
        self._start = start
        self._middle = (start + end) / 2
        self._earlier_rates = _Fit()
        self._later_rates = _Fit()
        self._earlier_prices = _Fit()
        self._later_prices = _Fit()

    def see(self, time: float, rates: Array, prices: Array) -> None:
        """Add one round's rates and prices, if it lies in the measured time."""
        if time < self._start:
            return
        finite_prices = np.where(np.isfinite(prices), prices, 0)
        if time < self._middle:
            self._earlier_rates.see(rates)
            self._earlier_prices.see(finite_prices)
        else:
            self._later_rates.see(rates)
            self._later_prices.see(finite_prices)

    @property
    def known(self) -> bool:
        """Return whether both halves have enough samples to be judged."""
        return min(self._earlier_rates.count, self._later_rates.count) >= LEAST_SAMPLES

    def swings(self) -> Array:
        """Return each rate's amplitude in bit/s, or 0 where it is only the bend of a climb or a fall."""
        earlier = self._earlier_rates.line()
        later = self._later_rates.line()
        lasting_amplitude = np.minimum(earlier.amplitude, later.amplitude)
        is_swing = later.amplitude > np.abs(later.change) / 2
        return np.where(is_swing, lasting_amplitude, 0.0)

    def approaching(self, flow: int, optimal: float, path: list[int]) -> bool:
        """Return whether the flow may yet reach `optimal` bit/s. That is so if any of these holds:

        - from one half to the next, its rate moved further than it still has to go;
        - its rate's trend will cover over half of that distance;
        - a price on its path has a trend that is not dying away.
        """
        earlier = self._earlier_rates.line()
        later = self._later_rates.line()
        distance_left = abs(optimal - later.mean[flow])
        distance_moved = abs(later.mean[flow] - earlier.mean[flow])
        if distance_moved > distance_left:
            return True
        rate_reach = _reach(earlier, later)
        if rate_reach[flow] > distance_left / 2:
            return True
        price_reach = _reach(self._earlier_prices.line(), self._later_prices.line())
        return bool(np.isinf(price_reach[path]).any())


def _reach(earlier: Line, later: Line) -> Array:
    """Return how much further each value goes, if its trend keeps shrinking as it has.

    That is infinite for a trend that is not dying away.
    """
    change = np.abs(later.change)
    least_change = LEAST_CHANGE * np.abs(later.mean)
    noise = np.maximum(later.amplitude, least_change)
    is_moving: Mask = change > noise
    with np.errstate(divide="ignore", invalid="ignore"):
        part_kept = change / np.abs(earlier.change)
        geometric_sum = change * part_kept / (1 - part_kept)
        reach = np.where(part_kept < STEADY, geometric_sum, np.inf)
    return np.where(is_moving, reach, 0)
