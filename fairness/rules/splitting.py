"""`adaptive` for flows with several paths. A flow reads only the prices of its own paths.

Its total answers the mean price of its paths. Its split has a slow part, which moves to the cheaper paths
until all in use cost the same, and a quick part that follows the present prices and damps the slow one.
"""

from dataclasses import replace

import numpy as np

from ..paths import Array
from .adaptive import Adaptive
from .base import Flows, Setting, Value
from .levels import ExactSteps, MeasuredSteps, SurgeSteps

LEAST_PART = 1e-4  # of the slow split, kept on a dear path so that it can come back
EXACT_GAINS = {
    "eta": 0.47,
    "k": 0.035,
    "momentum": 0.2,
    "gain": 0.95,
    "shift": 0.95,
    "damping": 3.1,
    "haste": 0.004,
}
MEASURED_GAINS: dict[str, float] = {
    "eta": 0.12,
    "k": 0.12,
    "smoothing": 0.3,
    "boost": 0.1,
    "gain": 0.43,
    "shift": 1.0,
    "damping": 7.8,
    "haste": 0,
}
HASTE_GROWTH, MOST_TIMES = 1.03, 1e3  # in a round, and in all; `haste` is the most that it adds
INTEGRATING = ("eta", "boost", "shift")  # the gains that late prices must lower


class Splitting(Adaptive):
    alphas = "0 ≤ α < ∞"

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        super().__init__(setting, given)
        self.rounds *= 4

    @staticmethod
    def covers(alpha: float) -> bool:
        return alpha < np.inf

    def defaults(self) -> dict[str, Value]:
        if self.climbs:  # then each path climbs by itself, towards the worth of the flow's total
            return super().defaults()
        gains = MEASURED_GAINS
        if isinstance(self.steps, ExactSteps):  # below α = 1, the same prices lie further apart on the wire
            gains = EXACT_GAINS | {key: EXACT_GAINS[key] * min(self.alpha, 1) for key in ("shift", "haste")}
        return {key: gain / self.setting.slowdown ** (key in INTEGRATING) for key, gain in gains.items()}

    def _kind_of_steps(self, setting: Setting) -> type[ExactSteps | MeasuredSteps | SurgeSteps]:
        return super()._kind_of_steps(replace(setting, transfers=False))

    def _climb(self, flows: Flows, path_price: Array) -> Array:
        rate = super()._climb(flows, path_price)
        return rate * np.minimum(flows.demand / flows.bundles.each(rate), 1)

    def _jump(self, flows: Flows, path_price: Array) -> Array:
        each, param, whole = flows.bundles.each, self.param, flows.paths.hops > 0
        total, most = each(flows.rate), 2 * each(flows.ceiling)
        # A free path counts as one so cheap that even the lightest flow would fill all its paths.
        price = np.maximum(path_price, self.setting.least_log_share - np.log(most))
        mean_price = each(price * flows.rate) / total
        dearer = np.clip(price - mean_price, -1, 1)

        slow = flows.memory("split", 1 / self.setting.paths)
        slow *= np.exp(-param.shift * (dearer + self._haste(flows, dearer)))
        slow[:] = np.maximum(slow / each(slow), LEAST_PART)
        split = slow * np.exp(-param.damping * dearer) * np.where(whole, 1, 1e-200)

        gain = np.full(flows.size, param.gain)
        gain[flows.fresh] = 1
        asked = np.minimum(flows.log_share - mean_price, np.log(np.minimum(most, flows.demand)))
        log_total = np.log(total) + each(gain, np.minimum) * (asked - np.log(total))
        return np.maximum(np.exp(log_total) * split / each(split), 1e-300)

    def _haste(self, flows: Flows, dearer: Array) -> Array:
        """Grows for as long as a path stays dearer, or cheaper: beside a dear link, paths differ little."""
        times, before = flows.memory("haste"), flows.memory("dearer")
        times[:] = np.where(dearer * before > 0, np.minimum((times + 1) * HASTE_GROWTH - 1, MOST_TIMES), 0)
        before[:] = dearer
        return np.clip(times * dearer, -self.param.haste, self.param.haste)
