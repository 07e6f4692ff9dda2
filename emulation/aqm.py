"""Active queue management: each kind as tc's words, sized for a link. All mark by ECN if they can."""

from fairwire.protocol.wire import MAX_FRAME

KINDS = ("fq_codel", "codel", "pie", "red")
TARGET_SECONDS = {"fq_codel": 0.005, "codel": 0.005, "pie": 0.015}  # their own defaults
LEAST_TARGET_FRAMES = 1.5  # with less, a slow link would drop for a single frame in its queue
INTERVAL_SECONDS = 0.1
RED_FROM, RED_TO = 1 / 12, 1 / 4  # of the queue, as tc-red(8) advises


def qdisc(kind: str, bytes_per_second: float, queue_bytes: float) -> str:
    if kind == "red":
        least = max(round(queue_bytes * RED_FROM), 2 * MAX_FRAME)
        most = max(round(queue_bytes * RED_TO), 3 * least)
        burst = (2 * least + most) // (3 * MAX_FRAME) + 1
        sizes = f"limit {queue_bytes:.0f} min {least} max {most} avpkt {MAX_FRAME} burst {burst}"
        return f"red {sizes} bandwidth {8 * bytes_per_second:.0f}bit probability 0.1 ecn"
    target = max(TARGET_SECONDS[kind], LEAST_TARGET_FRAMES * MAX_FRAME / bytes_per_second)
    interval = (
        "" if kind == "pie" else f"interval {(INTERVAL_SECONDS + target - TARGET_SECONDS[kind]) * 1e6:.0f}us"
    )
    return f"{kind} limit {max(round(queue_bytes / MAX_FRAME), 1)} target {target * 1e6:.0f}us {interval} ecn"
