"""The link half of `adaptive`: a proportional-integral controller on the logarithm of the price.

    level += eta·e        price = level + k·e

Here e is the error of the link's load. A link whose price is a small part of its flows' path prices gets
little answer to a step, so its integral gain grows for as long as its error stands.

The constants were searched on backbones and on small random problems. `benchmarks/` measures on others.
"""

from dataclasses import dataclass

import numpy as np

from ..paths import Array
from .base import Links, Setting

NO_TRAFFIC = 1e-30  # stands for a load of 0, which has no logarithm
WORST_OVERLOAD = 3.0  # a larger one says nothing more, and would throw the price far off
MOST_EXTRA_GAIN = 15.0  # times `eta`. With more, far prices are reached sooner and then overshot
LONGEST_EXTRA_STEP = 0.39  # likewise; of the level in one round
KEPT_EXTRA_GAIN = 0.43  # in each round in which the load does answer. More would make the price ring
DRIFT_ROUNDS = 40  # of the slow mean of the error. A shorter one would pass on the meter's noise
MOST_DRIFT = 0.01  # of that mean. Only errors too small to see through the noise need it


@dataclass(frozen=True)
class Gains:
    """A larger gain is quicker, until the rates swing."""

    eta: float  # the integral gain
    k: float  # the proportional gain. It damps the integral's overshoot, and passes noise on to the rates
    gain: float  # the part of the way that a flow goes to the rate that its prices ask for
    momentum: float  # the part of its last step that the level takes again
    smoothing: float  # the rounds over which the error is averaged, which trades noise for lag
    boost: float  # a second integral gain, on the slow mean of the error
    growth: float  # of the integral gain, in each round in which the error stands
    standing: float  # an error stands if it keeps this part of itself from one round to the next
    noise: float  # a smaller error never stands. Noise would keep it from that on packets, but not in a fluid
    drain_rounds: float  # in which a queue is to be sent. Fewer empty it sooner, and disturb the rates more
    most_drain: float  # the part of the capacity that is given up for that, at most
    depth: float  # of the level's floor. If less, the price is steep there; if more, idle links wake slowly
    logarithmic: bool  # the error is ln(load). Otherwise it is load − 1, in which counting errors cancel
    slowdown: float = 1.0  # how many times slower the controller has to be, for its lag


def exact_gains(setting: Setting, sharpness: float) -> Gains:
    """For loads without noise or lag, which bear long steps."""
    # Longer paths lower the floor by themselves. With one hop, a lone flow would swing on its steep part.
    depth = 0.34 + (0.47 if setting.hops > 1 else 1.1) / sharpness
    return Gains(
        eta=0.58,
        k=1.1,
        gain=0.56,
        momentum=0.3,
        smoothing=0.0,
        boost=0.0,
        growth=0.7,
        standing=0.43,
        noise=0.0,
        drain_rounds=5.4,
        most_drain=0.4,
        depth=depth,
        logarithmic=True,
    )


def measured_gains(setting: Setting, sharpness: float) -> Gains:
    """For noisy or late loads. An integrator that hears its effect late overshoots, so it is slowed down."""
    slowdown = setting.slowdown
    return Gains(
        eta=0.19 / slowdown,
        k=0.2 + 0.12 * min(setting.lag, 4),
        gain=1.0,
        momentum=0.0,
        smoothing=2.6,
        boost=0.2 / slowdown,
        growth=0.02 / slowdown,
        standing=0.8,
        noise=0.01,
        drain_rounds=18 * slowdown,
        most_drain=0.4,
        depth=0.4 + 0.3 / sharpness,
        logarithmic=False,
        slowdown=slowdown,
    )


def control(gains: Gains, links: Links, load: Array, level: Array, floor: Array, sharpness: float) -> Array:
    """One round. It moves `level` in place, and returns the proportional term."""
    error = links.memory("error", np.log(NO_TRAFFIC) if gains.logarithmic else 0.0)
    last_error = error.copy()
    new_error = (
        np.log(np.maximum(load, NO_TRAFFIC)) if gains.logarithmic else np.minimum(load - 1, WORST_OVERLOAD)
    )
    # Smooth here and not in the flows: at a large α they take a maximum, which noise would bias.
    error += (new_error - error) / (1 + gains.smoothing)

    step = links.memory("step")
    step *= gains.momentum
    step += gains.eta * error
    step += _extra_step(gains, links, error, last_error, sharpness)
    if gains.boost:
        step += gains.boost * _drift(gains, links, error)

    # New flows go all the way to what the prices ask for, so a link's first traffic needs exactly this step.
    first_traffic = last_error < np.log(2 * NO_TRAFFIC)
    level += np.where(first_traffic, error, step)
    start_afresh = first_traffic | (level < floor)
    step[start_afresh] = 0
    links.memory("extra_gain")[start_afresh] = 0
    return np.where(first_traffic, 0, gains.k * error)


def _extra_step(gains: Gains, links: Links, error: Array, last_error: Array, sharpness: float) -> Array:
    """What the growth of the integral gain adds to the step."""
    extra_gain = links.memory("extra_gain")
    stands = error * last_error > gains.standing * last_error**2
    stands &= np.abs(error) > gains.noise
    grown = np.minimum(extra_gain + gains.growth * (1 + extra_gain), MOST_EXTRA_GAIN)
    shrunk = extra_gain * KEPT_EXTRA_GAIN ** (1 / gains.slowdown)
    extra_gain[:] = np.where(stands, grown, shrunk)
    # Below α = 1 the same prices lie further apart on the wire, and short steps would take too long.
    longest = LONGEST_EXTRA_STEP / gains.slowdown / (1 if gains.logarithmic else min(sharpness, 1))
    return np.clip(extra_gain * gains.eta * error, -longest, longest)


def _drift(gains: Gains, links: Links, error: Array) -> Array:
    """The slow mean of the error. It lasts where other links are undoing this one's steps."""
    drift = links.memory("drift")
    drift += (error - drift) / (DRIFT_ROUNDS * gains.slowdown)
    return np.clip(drift, -MOST_DRIFT, MOST_DRIFT, out=drift)
