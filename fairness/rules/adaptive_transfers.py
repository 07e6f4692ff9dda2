"""`adaptive` on links where transfers come and go. Other links and flows keep their usual steps.

A transfer doubles or halves a load at once, long before it could settle. So such a link's controller takes
long steps, and has no smoothing, momentum or growing gain that would remember a load which is gone.
"""

import numpy as np

from ..paths import Array, Mask
from .adaptive import Adaptive
from .base import Flows, Links, Setting, Value
from .transfers import channels, new_transfers

ETA = 0.5  # the integral gain. It follows a doubled load within a few rounds, and passes on more noise
K = 0.3  # the proportional gain
GAIN = 1.0  # a transfer may end within a few rounds, so it goes all the way to what the prices ask for
DRAIN_ROUNDS = 4  # small transfers wait behind any queue, so it is sent quickly,
MOST_DRAIN = 0.5  # for up to this part of the capacity
DEPTH = 0.2  # of the floor, which is shallow so that an idle link wakes quickly,
DEPTH_OVER_ALPHA = 0.3  # with this over α
LEAST_LOAD = 0.3  # an emptier link lowers its price no faster, or the next transfer would find it free
SURGE = 1.2  # a load above this is no noise: the price goes straight to what a lone flow would pay
LONG_STEP_ROUNDS = 200  # of traffic, for which a link takes these steps after a transfer has begun on it


class AdaptiveWithTransfers(Adaptive):
    """This is what `--rule adaptive` runs, since no rule knows whether transfers are to come."""

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        super().__init__(setting, given)
        self._eta = self.chosen_gains.get("eta", ETA / setting.slowdown)
        self._k = self.chosen_gains.get("k", K)
        self._gain = self.chosen_gains.get("gain", GAIN)
        self._depth = DEPTH + DEPTH_OVER_ALPHA / self.sharpness

    @property
    def transfers_follow_prices(self) -> bool:
        """Tell whether a transfer's rate depends on the last prices alone, and on no memory."""
        return self._gain == 1 and not self.follows_gradient

    def price(self, links: Links) -> Array:
        has_new_transfer = new_transfers(links)
        if has_new_transfer is not None and not self.follows_gradient:
            _count_down(links, has_new_transfer)
        return super().price(links)

    def floor_depth(self, links: Links) -> Array | float:
        usual_depth = super().floor_depth(links)
        has_transfers = _links_with_transfers(links)
        if has_transfers is None:
            return usual_depth
        return np.where(has_transfers, self._depth, usual_depth)

    def move_level(self, links: Links, level: Array, floor: Array) -> Array:
        has_transfers = _links_with_transfers(links)
        if has_transfers is None:
            return super().move_level(links, level, floor)
        long_step_level = level.copy()
        long_step_proportional = self._take_long_step(links, long_step_level, floor)
        usual_proportional = super().move_level(links, level, floor)
        level[has_transfers] = long_step_level[has_transfers]
        return np.where(has_transfers, long_step_proportional, usual_proportional)

    def flow_gain(self, flows: Flows) -> Array | float:
        is_channel = channels(flows)
        if is_channel is None:
            return self.gains.gain
        return np.where(is_channel, self._gain, self.gains.gain)

    def _take_long_step(self, links: Links, level: Array, floor: Array) -> Array:
        """Move `level` in place as if every link had transfers, and return the proportional term."""
        above_floor = self._depth + np.log(self.setting.hops) / self.sharpness
        lone_flow_level = floor + above_floor
        np.maximum(level, lone_flow_level, out=level, where=links.load > SURGE)

        load = links.load_to_drain(DRAIN_ROUNDS * self.setting.slowdown, MOST_DRAIN)
        error = np.log(np.maximum(load, LEAST_LOAD))
        level += self._eta * error
        return self._k * error


def _count_down(links: Links, has_new_transfer: Mask) -> None:
    """Start a link's countdown at each new transfer. It runs only while the link has traffic."""
    rounds_left = links.memory("long_step_rounds")
    is_counting = (links.load > 0) & (rounds_left > 0)
    rounds_left[is_counting] -= 1
    rounds_left[has_new_transfer] = LONG_STEP_ROUNDS


def _links_with_transfers(links: Links) -> Mask | None:
    """Return the links on which a transfer has lately begun, or None if there are none."""
    rounds_left = links.kept.get(
        "long_step_rounds"
    )  # `memory` would make it, even in a run without transfers
    if rounds_left is None or not rounds_left.any():
        return None
    return rounds_left > 0
