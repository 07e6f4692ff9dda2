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


@dataclass(frozen=True)
class OpenEnd:
    """How a run with no set length will end."""

    longest_step: float  # of ln(rate) in a round
    expected_rounds: float
    measure_seconds: float
    weights: Array | None = None  # at α = 0, where rates may drift among ties, only their weighted sum counts


class Rest:
    """Watches the last phase of such a run, and chooses the time in which it is measured."""

    def __init__(self, plan: OpenEnd, edges: Array) -> None:
        """`edges` bound the time bins. The measurement starts and ends at one of them."""
        self.plan = plan
        self.window: tuple[float, float] | None = None
        self._edges = edges
        self._last_start = float(edges[max(edges.searchsorted(edges[-1] - plan.measure_seconds) - 3, 0)])
        self._first_round: int | None = None
        self._span_start = 0
        self._total: Array = np.zeros(0)  # of this span's samples
        self._samples = 0
        self._mean: Array | None = None  # of the span before

    def see(self, seconds: float, round_number: int, rates: Array) -> None:
        """Take the rates of one moment. This sets `window` once the time to measure has come."""
        if self.window:
            return
        if self.plan.weights is not None:
            rates = np.array([self.plan.weights @ rates[: len(self.plan.weights)]])
        if self._first_round is None:
            self._first_round = self._span_start = round_number
        overdue = round_number - self._first_round > PATIENCE * self.plan.expected_rounds
        if self._rests(round_number, rates) or overdue or seconds >= self._last_start:
            start = self._edge_after(seconds, spare=1)
            self.window = start, self._edge_after(start + self.plan.measure_seconds, spare=0)

    def _rests(self, round_number: int, rates: Array) -> bool:
        self._total = self._total + rates if self._samples else rates.copy()
        self._samples += 1
        rounds = round_number - self._span_start
        if rounds * self.plan.longest_step < SPAN:
            return False
        before = self._mean
        self._mean = self._total / self._samples
        self._samples = 0
        self._span_start = round_number
        if before is None:
            return False
        change = self._mean - before
        size = np.where(change < 0, np.maximum(before, SMALL_RATE * before.mean()), before)
        return bool((np.abs(change) <= RESTING_SPEED * rounds * self.plan.longest_step * size).all())

    def _edge_after(self, seconds: float, spare: int) -> float:
        """The first edge after that time, but with `spare` edges left beyond it."""
        after = int(self._edges.searchsorted(seconds, "right"))
        return float(self._edges[min(after, len(self._edges) - 1 - spare)])
