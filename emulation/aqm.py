"""Active queue management: each kind as tc's words, sized for a link. All mark by ECN if they can."""

from fairwire.protocol.wire import MAX_FRAME

KINDS = ("fq_codel", "codel", "pie", "red")
TARGET_SECONDS = {"fq_codel": 0.005, "codel": 0.005, "pie": 0.015}  # their own defaults
LEAST_TARGET_FRAMES = 1.5  # with less, a slow link would drop for a single frame in its queue
INTERVAL_SECONDS = 0.1
RED_FROM, RED_TO = 1 / 12, 1 / 4  # of the queue, as tc-red(8) advises


def qdisc(kind: str, bytes_per_second: float, queue_bytes: float, dilation: float = 1.0) -> str:
    if kind == "red":
        # On a queue of a few frames, the thresholds must still lie within it.
        least = min(max(round(queue_bytes * RED_FROM), 2 * MAX_FRAME), round(queue_bytes / 3))
        most = min(max(round(queue_bytes * RED_TO), 3 * least), int(queue_bytes))
        burst = (2 * least + most) // (3 * MAX_FRAME) + 1
        sizes = f"limit {queue_bytes:.0f} min {least} max {most} avpkt {MAX_FRAME} burst {burst}"
        return f"red {sizes} bandwidth {8 * bytes_per_second:.0f}bit probability 0.1 ecn"
    usual_target = TARGET_SECONDS[kind] * dilation
    target = max(usual_target, LEAST_TARGET_FRAMES * MAX_FRAME / bytes_per_second)
    if kind == "pie":
        timer = f"tupdate {usual_target * 1e6:.0f}us"
    else:
        timer = f"interval {(INTERVAL_SECONDS * dilation + target - usual_target) * 1e6:.0f}us"
    return f"{kind} limit {max(round(queue_bytes / MAX_FRAME), 1)} target {target * 1e6:.0f}us {timer} ecn"
