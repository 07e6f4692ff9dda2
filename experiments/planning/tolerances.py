"""How far a run on packets may be from the user's network before it counts as distorted."""

from fairwire.topologies.units import format_time, to_digits

FLUID_FRAMES = 32  # a queue or a flow of fewer frames does not behave like a fluid
TIMING_ERROR = 0.1  # the most that the machine's own latency may change a rate or a flow's time


def format_roughly(seconds: float) -> str:
    """Return an estimated time as text, to two significant digits."""
    rounded = to_digits(seconds, 2)
    return format_time(rounded)


def describe_latency(extra_round_trip: float) -> str:
    """Return the words with which a message about this machine's own latency begins."""
    return f"this machine adds about {format_roughly(extra_round_trip)} to a round trip"
