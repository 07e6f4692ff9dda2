"""Active queue management: the arguments that tc needs for each kind, sized for a link.

Every kind marks packets by ECN, rather than dropping them, if their sender understands that.
PIE does so only up to a tenth of the packets.
"""

from fairwire.protocol.wire import MAX_FRAME

KINDS = ("fq_codel", "codel", "pie", "red")
TARGET_SECONDS = {"fq_codel": 0.005, "codel": 0.005, "pie": 0.015}  # their own defaults
LEAST_TARGET_FRAMES = 1.5  # with less, a slow link would drop for a single frame in its queue
INTERVAL_SECONDS = 0.1  # CoDel's own default
# RED starts to mark, and marks the most, at these parts of the queue, as tc-red(8) advises.
RED_FROM = 1 / 12
RED_TO = 1 / 4
RED_PROBABILITY = 0.1  # of a mark, at the upper threshold


def qdisc(kind: str, bytes_per_second: float, queue_bytes: float, dilation: float = 1.0) -> str:
    """Return the end of a `tc qdisc` command that manages a link's queue in this way."""
    if kind == "red":
        return _red(bytes_per_second, queue_bytes)

    usual_target_seconds = TARGET_SECONDS[kind] * dilation
    least_target_seconds = LEAST_TARGET_FRAMES * MAX_FRAME / bytes_per_second
    target_seconds = max(usual_target_seconds, least_target_seconds)
    if kind == "pie":
        timer = f"tupdate {_microseconds(usual_target_seconds)}"
    else:
        interval_seconds = INTERVAL_SECONDS * dilation + target_seconds - usual_target_seconds
        timer = f"interval {_microseconds(interval_seconds)}"
    queue_frames = max(round(queue_bytes / MAX_FRAME), 1)
    return f"{kind} limit {queue_frames} target {_microseconds(target_seconds)} {timer} ecn"


def _red(bytes_per_second: float, queue_bytes: float) -> str:
    """Return the arguments for Random Early Detection."""
    # On a queue of a few frames, the thresholds must still lie within it.
    lower_bytes = max(round(queue_bytes * RED_FROM), 2 * MAX_FRAME)
    lower_bytes = min(lower_bytes, round(queue_bytes / 3))
    upper_bytes = max(round(queue_bytes * RED_TO), 3 * lower_bytes)
    upper_bytes = min(upper_bytes, int(queue_bytes))
    burst_frames = (2 * lower_bytes + upper_bytes) // (3 * MAX_FRAME) + 1
    bits_per_second = 8 * bytes_per_second
    return (
        f"red limit {queue_bytes:.0f} min {lower_bytes} max {upper_bytes} "
        f"avpkt {MAX_FRAME} burst {burst_frames} "
        f"bandwidth {bits_per_second:.0f}bit probability {RED_PROBABILITY} ecn"
    )


def _microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:.0f}us"
