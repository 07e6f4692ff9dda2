"""How a link of `adaptive` moves its level: for exact loads, for measured or late ones, and for transfers.

The constants were searched on backbones and on small random problems; `benchmarks/` measures on others.
Each class has a `depth`: how far the level's floor lies below the least price that matters. Nearer, and
the price is too steep there; further, and an idle link is slow to wake.
"""

from typing import Any

import numpy as np

from ..paths import Array, Mask
from .base import Links, Setting


class ExactSteps:
    """Step by ln(load), and gather speed for as long as the load hardly answers."""

    DRAIN_ROUNDS, MOST_DRAIN = 5, 0.3
    NO_TRAFFIC = 1e-30
    STUCK = 0.55  # an error that keeps more than this part of itself has hardly answered
    BRAKING = 0.25  # of its speed, what a link keeps once the load does answer
    TOP_SPEED = 0.5  # that it carries into the next round

    def __init__(self, setting: Setting, sharpness: float) -> None:
        # Longer paths lower the floor by themselves. With one hop, a lone flow would swing on its steep part.
        self.depth = 0.65 + (0.45 if setting.hops > 1 else 1.1) / sharpness

    def gains(self) -> dict[str, float]:
        return {"eta": 1.7, "k": 0.8, "gain": 0.6, "momentum": 0.97}

    def move(self, param: Any, links: Links, level: Array, floor: Array) -> Array:
        """Change `level` in place, and return the error that the price may add to it."""
        error = np.log(np.maximum(links.load_to_drain(self.DRAIN_ROUNDS, self.MOST_DRAIN), self.NO_TRAFFIC))
        speed, last = links.memory("momentum"), links.memory("log_load", -np.inf)
        first = last < np.log(2 * self.NO_TRAFFIC)
        stuck = (error * speed > 0) & (error / last > self.STUCK)
        kept = np.where(stuck, param.momentum, self.BRAKING) * speed
        speed[:] = np.clip(kept, -self.TOP_SPEED, self.TOP_SPEED) + param.eta * error
        level += np.where(first, error, speed)
        speed[first | (level < floor)] = 0
        last[:] = error
        return np.where(first, 0, error)


class MeasuredSteps:
    """Step by the bytes over or under capacity, so that counting noise cancels instead of adding up."""

    DRAIN_ROUNDS, MOST_DRAIN = 15, 0.25
    WORST_ERROR = 3.0  # a larger overload says nothing more
    IDLE = 0.05  # until its load passes this, a link's first price is too high, and falls three times as fast
    DRIFT_ROUNDS, MOST_DRIFT = 40, 0.01  # the slow mean of the error, and the most of it that `boost` adds
    STUCK_ROUNDS, STUCK = 3, 0.8  # an error above this part of its recent mean has hardly answered
    SEED, GROWTH, BRAKING = 0.0125, 0.03, 0.22  # of the extra speed, in each round
    TOP_SPEED = 0.1  # in ln(y) below α = 1, and in the level above it

    def __init__(self, setting: Setting, sharpness: float) -> None:
        self.depth = 0.5 + 0.3 / sharpness
        self.slowdown, self.lead = setting.slowdown, 0.25 + 0.06 * min(setting.lag, 4)
        self.top_speed = self.TOP_SPEED / min(sharpness, 1) / self.slowdown

    def gains(self) -> dict[str, float]:
        """`k` makes up for late prices, at the cost of passing noise on to the rates."""
        slow = self.slowdown
        return {"eta": 0.18 / slow, "k": self.lead, "gain": 0.75, "smoothing": 2.2, "boost": 0.2 / slow}

    def move(self, param: Any, links: Links, level: Array, floor: Array) -> Array:
        """Change `level` in place, and return the error that the price may add to it."""
        error, drift = links.memory("error"), links.memory("drift")
        load = links.load_to_drain(self.DRAIN_ROUNDS * self.slowdown, self.MOST_DRAIN)
        # Smooth here and not in the flows: at a large α they take a maximum, which noise would bias.
        error += (np.minimum(load - 1, self.WORST_ERROR) - error) / (1 + param.smoothing)
        # A small error that lasts means that other links are undoing this one's steps.
        drift += (error - drift) / (self.DRIFT_ROUNDS * self.slowdown)
        np.clip(drift, -self.MOST_DRIFT, self.MOST_DRIFT, out=drift)
        starting = links.memory("starting", 1.0)
        starting *= links.load < self.IDLE
        speed = self._speed(param, links, error)
        level += param.eta * (error - 2 * starting) + param.boost * drift + speed
        speed[level < floor] = 0
        return error

    def _speed(self, param: Any, links: Links, error: Array) -> Array:
        """Grows by a factor while the error stands, since unequal weights can put a price very far away."""
        speed, recent, slow = links.memory("speed"), links.memory("recent"), self.slowdown
        recent += (error - recent) / (self.STUCK_ROUNDS * slow)
        stuck = (error * recent > self.STUCK * recent**2) & (error * speed >= 0)
        speed += (
            np.where(stuck, self.GROWTH * speed + self.SEED * param.eta * error, -self.BRAKING * speed) / slow
        )
        return np.clip(speed, -self.top_speed, self.top_speed, out=speed)


class SurgeSteps:
    """Step by ln(load), with no memory. Transfers double or halve a load at once, long before it settles."""

    DRAIN_ROUNDS, MOST_DRAIN = 4, 0.5
    LEAST_LOAD = 0.3  # a link that is emptier lowers its price no faster
    SURGE = 1.2  # a load above this is no noise: the price goes straight to what a lone flow would pay
    BUSY_ROUNDS = 200  # a link takes these steps for so long after a transfer has begun on it

    def __init__(self, setting: Setting, sharpness: float, chosen: dict[str, float]) -> None:
        """`chosen` has the gains that the user has set."""
        self.slowdown = setting.slowdown
        self.depth = 0.2 + 0.3 / sharpness
        self.lone = self.depth + np.log(setting.hops) / sharpness
        self.eta = chosen.get("eta", 0.5 / self.slowdown)
        self.k = chosen.get("k", 0.3)
        self.gain = chosen.get("gain", 1.0)  # of a transfer's flow half

    def busy_links(self, links: Links) -> Mask | None:
        """The links on which a transfer has lately begun; None if there is none."""
        rounds_left = links.memory("busy_rounds")
        rounds_left -= 1
        rounds_left[links.new_transfer] = self.BUSY_ROUNDS
        busy = rounds_left > 0
        return busy if busy.any() else None

    def move(self, links: Links, level: Array, floor: Array) -> Array:
        """Change `level` in place, and return what the price adds to it."""
        load = links.load_to_drain(self.DRAIN_ROUNDS * self.slowdown, self.MOST_DRAIN)
        np.maximum(level, floor + self.lone, out=level, where=links.load > self.SURGE)
        error = np.log(np.maximum(load, self.LEAST_LOAD))
        level += self.eta * error
        return self.k * error
