"""`adaptive` for flows with several paths. A flow reads only the prices of its own paths.

Its total answers the mean price of its paths. Its split has a slow part, which moves to the cheaper paths
until all in use cost the same, and a quick part that follows the present prices and damps the slow one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..paths import Array, Paths, Subflows
from .adaptive import Adaptive
from .base import Flows, Links, Setting, Value
from .pi_control import Gains

LEAST_PART = 2e-4  # of the slow split, kept on a dear path so that it can come back
STEEPEST = 8  # the α past which a shared link counts no less, lest it underflow
BROKEN = 1e-200  # the part for a path that a failed link has taken away
# The gains of the split, for exact and for measured loads.
EXACT_SPLIT = {"shift": 1.2, "damping": 3.4, "haste": 0.03, "shared": 0.07}
MEASURED_SPLIT = {"shift": 1.0, "damping": 7.8, "haste": 0.0, "shared": 1.0}
HASTE_GROWTH, MOST_TIMES = 1.15, 1e3  # in a round, and in all; `haste` is the most that it adds
HASTE_DAMPING = 4  # times as much goes to the quick part, or haste would make the split swing


class Rivals:
    """Each path against each other path of its flow.

    A dear link that both cross would hide what their own links ask, so it counts only for a part, `shared`^α.
    """

    def __init__(self, paths: Paths, subflows: Subflows, shared: float, alpha: float) -> None:
        self._alpha, self._shared = alpha, max(shared, LEAST_PART) ** min(alpha, STEEPEST)
        self.paths, size = paths, subflows.size[subflows.owner]
        self._one = np.repeat(np.arange(len(size)), size)
        mine, self._start = subflows.first[subflows.owner[self._one]], np.cumsum(size) - size
        self._other = mine + np.arange(len(self._one)) - self._start[self._one]
        self._reverse = self._start[self._other] + self._one - mine
        usage = paths.usage[self._one]
        both = usage.minimum(paths.usage[self._other])
        self._apart = Paths(sparse.csr_array(usage - both + self._shared * both))

    def dearer(self, price: Array, free: Array, split: Array) -> Array:
        """For each path, how much dearer it is than the others, weighted by the split."""
        least = self._alpha * free[self._one] + np.log(self._shared)  # as if all paths shared one more link
        asked = np.logaddexp(self._alpha * self._apart.log_sum(price, self._alpha), least) / self._alpha
        parts = np.clip(asked - asked[self._reverse], -1, 1) * split[self._other]
        return np.add.reduceat(parts, self._start)


class Splitting(Adaptive):
    alphas = "0 ≤ α < ∞"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        super().__init__(setting, given)
        self.rounds *= 4
        self.surges = None  # its long steps would make the split swing
        self.transfers_follow_prices = False
        self._rivals: Rivals | None = None

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha < np.inf

    def usual_gains(self) -> Gains:
        """Traffic that moves between paths answers a price strongly, so the links take shorter steps."""
        gains = super().usual_gains()
        if self.climbs:  # then each path climbs by itself, towards the worth of the flow's total
            return gains
        if gains.logarithmic:
            return replace(gains, eta=0.3, k=0.1, gain=0.95, growth=0.15, depth=1.1)
        slowdown = gains.slowdown
        return replace(gains, eta=0.12 / slowdown, k=0.12, smoothing=0.3, boost=0.1 / slowdown, gain=0.43)

    def defaults(self) -> dict[str, Value]:
        if self.climbs:
            return super().defaults()
        if self.gains.logarithmic:
            split = dict(EXACT_SPLIT)
            # Below α = 1, the same prices lie further apart on the wire.
            split["shift"] *= min(self.alpha, 1)
            split["haste"] *= min(self.alpha, 1)
        else:
            split = dict(MEASURED_SPLIT)
            split["shift"] /= self.gains.slowdown
        return super().defaults() | split

    def _most_alone(self, links: Links) -> Array:
        """Its other paths may each be as wide as the widest link."""
        return links.capacity + (self.setting.paths - 1) * self.setting.widest

    def _climb(self, flows: Flows, path_price: Array) -> Array:
        rate = super()._climb(flows, path_price)
        return rate * np.minimum(flows.demand / flows.subflows.each(rate), 1)

    def rate(self, flows: Flows, price: Array) -> Array:
        if self.climbs:
            return super().rate(flows, price)
        each, param = flows.subflows.each, self.param
        total, most = each(flows.rate), 2 * each(flows.ceiling)
        # A free path counts as one so cheap that even the lightest flow would fill all its paths.
        free = self.setting.least_log_share - np.log(most)
        mean_price = each(np.maximum(flows.paths.log_sum(price, self.alpha), free) * flows.rate) / total
        if not self._rivals or self._rivals.paths is not flows.paths:
            self._rivals = Rivals(flows.paths, flows.subflows, param.shared, self.alpha)
        split = self._split(flows, self._rivals.dearer(price, free, flows.rate / total))

        gain = np.full(flows.size, param.gain)
        gain[flows.fresh] = 1
        asked = np.minimum(flows.log_share - mean_price, np.log(np.minimum(most, flows.demand)))
        log_total = np.log(total) + each(gain, np.minimum) * (asked - np.log(total))
        return np.maximum(np.exp(log_total) * split, 1e-300)

    def _split(self, flows: Flows, dearer: Array) -> Array:
        each, haste = flows.subflows.each, self._haste(flows, dearer)
        whole = np.where(flows.paths.hops > 0, 1, BROKEN)
        slow = flows.memory("split", 1 / self.setting.paths)
        slow *= np.exp(-self.param.shift * (dearer + haste)) * whole
        slow[:] = np.maximum(slow / each(slow), LEAST_PART)
        split = slow * np.exp(-self.param.damping * (dearer + HASTE_DAMPING * haste)) * whole
        return split / each(split)

    def _haste(self, flows: Flows, dearer: Array) -> Array:
        """Grows for as long as a path stays dearer, or cheaper: beside a dear link, paths differ little."""
        times, before = flows.memory("haste"), flows.memory("dearer")
        times[:] = np.where(dearer * before > 0, np.minimum((times + 1) * HASTE_GROWTH - 1, MOST_TIMES), 0)
        before[:] = dearer
        return np.clip(times * dearer, -self.param.haste, self.param.haste)
