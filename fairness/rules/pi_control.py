"""The link half of `adaptive`: a proportional-integral controller on the logarithm of the price.

    level += eta·e        price = level + k·e

Here e is the error of the link's load. A link whose price is a small part of its flows' path prices gets
little answer to a step, so its integral gain grows for as long as its error does not shrink.

The constants were searched on backbones and on small random problems. `benchmarks/terms.py` shows what each
term is worth on others.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..paths import Array
from .base import Links

NO_TRAFFIC = 1e-30  # stands for a load of 0, which has no logarithm
IDLE_ERROR = np.log(2 * NO_TRAFFIC)  # a logarithmic error below this means that the link had no traffic
WORST_OVERLOAD = 3.0  # a larger one says nothing more, and would throw the price far off
MOST_EXTRA_GAIN = 15.0  # times `eta`. With more, far prices are reached sooner and then overshot
LONGEST_EXTRA_STEP = 0.39  # of the level in one round, with the same trade
KEPT_EXTRA_GAIN = 0.43  # in each round in which the error shrinks. More would make the price ring
DRIFT_ROUNDS = 40  # of the slow mean of the error. A shorter one would pass on the meter's noise
MOST_DRIFT = 0.01  # of that mean. Only errors too small to see through the noise need it
K_PER_LATE_ROUND = 0.12  # a late loop overshoots more, so it needs more damping,
MOST_LATE_ROUNDS = 4  # up to this lag. With more, the proportional term itself would swing


@dataclass(frozen=True)
class Gains:
    """The constants of one controller. A larger gain is quicker, until the rates swing."""

    eta: float  # the integral gain
    k: float  # the proportional gain. It damps the integral's overshoot, and passes noise on to the rates
    gain: float  # the part of the way that a flow goes to the rate that its prices ask for
    momentum: float  # the part of its last step that the level takes again
    smoothing: float  # the rounds over which the error is averaged, which trades noise for lag
    boost: float  # a second integral gain, on the slow mean of the error
    growth: float  # of the integral gain, in each round in which the error persists
    persistence: float  # an error persists if it keeps this part of itself from one round to the next
    noise: float  # a smaller error never persists. Noise would see to that on packets, but not in a fluid
    drain_rounds: float  # in which a queue is to be sent. Fewer empty it sooner, and disturb the rates more
    most_drain: float  # the part of the capacity that is given up for that, at most
    depth: float  # of the level's floor. If less, the price is steep there; if more, idle links wake slowly
    depth_over_alpha: float  # added over α, since a small α puts the prices further apart
    logarithmic: bool  # the error is ln(load). Otherwise it is load − 1, in which counting errors cancel
    slowdown: float = 1.0  # how many times slower the controller has to be, for its lag


# Loads without noise or lag bear long steps.
FOR_EXACT_LOADS = Gains(
    eta=0.58,
    k=1.1,
    gain=0.56,
    momentum=0.3,
    smoothing=0.0,
    boost=0.0,
    growth=0.7,
    persistence=0.43,
    noise=0.0,
    drain_rounds=5.4,
    most_drain=0.4,
    depth=0.34,
    depth_over_alpha=0.47,
    logarithmic=True,
)
FOR_MEASURED_LOADS = Gains(
    eta=0.19,
    k=0.2,
    gain=1.0,
    momentum=0.0,
    smoothing=2.6,
    boost=0.2,
    growth=0.02,
    persistence=0.8,
    noise=0.01,
    drain_rounds=18,
    most_drain=0.4,
    depth=0.4,
    depth_over_alpha=0.3,
    logarithmic=False,
)


def slowed(gains: Gains, slowdown: float) -> Gains:
    """Return the gains for a loop with more lag. An integrator that hears its effect late overshoots."""
    return replace(
        gains,
        eta=gains.eta / slowdown,
        boost=gains.boost / slowdown,
        growth=gains.growth / slowdown,
        drain_rounds=gains.drain_rounds * slowdown,
        slowdown=slowdown,
    )


def damped(gains: Gains, lag: float) -> Gains:
    """Return the gains with the proportional term that a lag of so many rounds needs."""
    late_rounds = min(lag, MOST_LATE_ROUNDS)
    return replace(gains, k=gains.k + K_PER_LATE_ROUND * late_rounds)


def control(gains: Gains, links: Links, level: Array, floor: Array, sharpness: float) -> Array:
    """Play one round: move `level` in place, and return the proportional term."""
    first_error = np.log(NO_TRAFFIC) if gains.logarithmic else 0.0
    error = links.memory("error", first_error)
    last_error = error.copy()
    # Smooth here and not in the flows: at a large α they take a maximum, which noise would bias.
    error += (_load_error(gains, links) - error) / (1 + gains.smoothing)

    step = links.memory("step")
    step *= gains.momentum
    step += gains.eta * error
    step += _extra_step(gains, links, error, last_error, sharpness)
    if gains.boost:
        step += gains.boost * _drift(gains, links, error)

    # New flows go all the way to what the prices ask for, so a link's first traffic needs exactly this step.
    is_first_traffic = last_error < IDLE_ERROR
    level += np.where(is_first_traffic, error, step)

    starts_afresh = is_first_traffic | (level < floor)
    step[starts_afresh] = 0
    extra_gain = links.memory("extra_gain")
    extra_gain[starts_afresh] = 0
    return np.where(is_first_traffic, 0, gains.k * error)


def _load_error(gains: Gains, links: Links) -> Array:
    """Return how far each link's load is above 1, if sending its queue counts as load."""
    load = links.load_to_drain(gains.drain_rounds, gains.most_drain, gently=gains.logarithmic)
    if gains.logarithmic:
        return np.log(np.maximum(load, NO_TRAFFIC))
    return np.minimum(load - 1, WORST_OVERLOAD)


def _extra_step(gains: Gains, links: Links, error: Array, last_error: Array, sharpness: float) -> Array:
    """Grow or shrink each link's extra integral gain, and return what it adds to the step."""
    persists = error * last_error > gains.persistence * last_error**2
    persists &= np.abs(error) > gains.noise

    extra_gain = links.memory("extra_gain")
    grown = extra_gain + gains.growth * (1 + extra_gain)
    grown = np.minimum(grown, MOST_EXTRA_GAIN)
    shrunk = extra_gain * KEPT_EXTRA_GAIN ** (1 / gains.slowdown)
    extra_gain[:] = np.where(persists, grown, shrunk)

    longest = LONGEST_EXTRA_STEP / gains.slowdown
    if not gains.logarithmic:
        # Below α = 1 the same prices lie further apart on the wire, and short steps would take too long.
        longest /= min(sharpness, 1)
    extra_step = extra_gain * gains.eta * error
    return np.clip(extra_step, -longest, longest)


def _drift(gains: Gains, links: Links, error: Array) -> Array:
    """Return the slow mean of the error. It lasts where other links are undoing this one's steps."""
    drift = links.memory("drift")
    drift += (error - drift) / (DRIFT_ROUNDS * gains.slowdown)
    return np.clip(drift, -MOST_DRIFT, MOST_DRIFT, out=drift)
