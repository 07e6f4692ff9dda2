"""End a run that has no set length: wait until its rates have stopped moving, and then measure them.

It looks only at the rates that the flows have chosen, and knows nothing of the optimum.
"""

from dataclasses import dataclass

import numpy as np

from .paths import Array

SPAN = 0.25  # rates are averaged over spans, in each of which full steps would change ln(rate) by this much
RESTING_SPEED = 0.004  # of a full step: rates that move no faster from span to span are at rest
SMALL_RATE = 0.02  # of the mean rate. A flow below it may go on falling, as at a small α, and not matter
PATIENCE = 3  # times the rounds that were expected; rates that have not rested by then are measured anyway
SPARE_BINS = 3  # the wait ends this many bins before a whole measurement would no longer fit


@dataclass(frozen=True)
class OpenEnd:
    """How a run with no set length will end."""

    longest_step: float  # of ln(rate) in a round
    expected_rounds: float
    measure_seconds: float
    weights: Array | None = None  # at α = 0, where rates may drift among ties, only their weighted sum counts


class RestDetector:
    """Watches the last phase of such a run, and chooses the time in which it is measured."""

    def __init__(self, plan: OpenEnd, edges: Array) -> None:
        """`edges` bound the time bins. The measurement starts and ends at one of them."""
        self.plan = plan
        self.window: tuple[float, float] | None = None
        self._edges = edges
        last_start_edge = edges.searchsorted(edges[-1] - plan.measure_seconds)
        deadline_edge = max(last_start_edge - SPARE_BINS, 0)
        self._deadline_seconds = float(edges[deadline_edge])
        self._first_round: int | None = None
        self._span_first_round = 0
        self._span_total: Array = np.zeros(0)
        self._span_samples = 0
        self._previous_mean: Array | None = None

    def see(self, seconds: float, round_number: int, rates: Array) -> None:
        """Take the rates of one moment. This sets `window` once the time to measure has come."""
        if self.window:
            return
        weights = self.plan.weights
        if weights is not None:
            weighted_sum = weights @ rates[: len(weights)]
            rates = np.array([weighted_sum])
        if self._first_round is None:
            self._first_round = round_number
            self._span_first_round = round_number

        self._add_to_span(rates)
        at_rest = self._span_ends_at_rest(round_number)
        rounds_waited = round_number - self._first_round
        overdue = rounds_waited > PATIENCE * self.plan.expected_rounds
        if at_rest or overdue or seconds >= self._deadline_seconds:
            start = self._edge_after(seconds, spare=1)
            end = self._edge_after(start + self.plan.measure_seconds, spare=0)
            self.window = (start, end)

    def _add_to_span(self, rates: Array) -> None:
        """Count one sample towards the span's mean rates."""
        if self._span_samples:
            self._span_total = self._span_total + rates
        else:
            self._span_total = rates.copy()
        self._span_samples += 1

    def _span_ends_at_rest(self, round_number: int) -> bool:
        """End the span if it is long enough, and say whether its mean rates are near the previous span's."""
        span_rounds = round_number - self._span_first_round
        if span_rounds * self.plan.longest_step < SPAN:
            return False
        previous = self._previous_mean
        mean = self._span_total / self._span_samples
        self._previous_mean = mean
        self._span_samples = 0
        self._span_first_round = round_number
        if previous is None:
            return False

        change = mean - previous
        small_rate = SMALL_RATE * previous.mean()
        reference = np.where(change < 0, np.maximum(previous, small_rate), previous)
        allowed_change = RESTING_SPEED * span_rounds * self.plan.longest_step * reference
        return bool((np.abs(change) <= allowed_change).all())

    def _edge_after(self, seconds: float, spare: int) -> float:
        """Return the first edge after that time, but with `spare` edges left beyond it."""
        next_edge = int(self._edges.searchsorted(seconds, "right"))
        last_allowed = len(self._edges) - 1 - spare
        return float(self._edges[min(next_edge, last_allowed)])
