"""How a link of `adaptive` moves its level while transfers come and go on it.

A transfer doubles or halves a load at once, long before it could settle. So the controller takes long steps,
and has no smoothing, momentum or growing gain that would remember a load which is gone.
"""

import numpy as np

from ..paths import Array, Mask
from .base import Links, Setting

ETA = 0.5
K = 0.3
DRAIN_ROUNDS = 4  # small transfers wait behind any queue, so it is sent quickly,
MOST_DRAIN = 0.5  # and at a high cost
LEAST_LOAD = 0.3  # an emptier link lowers its price no faster, or the next transfer would find it free
SURGE = 1.2  # a load above this is no noise: the price goes straight to what a lone flow would pay
BUSY_ROUNDS = 200  # of traffic, for which a link takes these steps after a transfer has begun on it


class Surges:
    def __init__(self, setting: Setting, sharpness: float, chosen: dict[str, float]) -> None:
        """`chosen` has the gains that the user has set."""
        self.drain_rounds = DRAIN_ROUNDS * setting.slowdown
        self.depth = 0.2 + 0.3 / sharpness
        self.lone_level = self.depth + np.log(setting.hops) / sharpness  # above the floor
        self.eta = chosen.get("eta", ETA / setting.slowdown)
        self.k = chosen.get("k", K)
        self.gain = chosen.get("gain", 1.0)  # of a transfer's flow half

    def busy_links(self, links: Links) -> Mask | None:
        """The links on which a transfer has lately begun; None if there is none."""
        rounds_left = links.memory("busy_rounds")
        rounds_left -= (links.load > 0) & (rounds_left > 0)
        rounds_left[links.new_transfer] = BUSY_ROUNDS
        busy = rounds_left > 0
        return busy if busy.any() else None

    def control(self, links: Links, level: Array, floor: Array) -> Array:
        """One round. It moves `level` in place, and returns the proportional term."""
        load = links.load_to_drain(self.drain_rounds, MOST_DRAIN)
        np.maximum(level, floor + self.lone_level, out=level, where=links.load > SURGE)
        error = np.log(np.maximum(load, LEAST_LOAD))
        level += self.eta * error
        return self.k * error
