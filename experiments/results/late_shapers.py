"""Notice a link that sent less than its capacity although frames were waiting, as no wire would.

That happens on packets when the kernel wakes the link's shaper later than its burst can make up for.
"""

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol.wire import MAX_FRAME

from ..backends.trace import Trace, measured_bins

LEAST_WAITING_FRAMES = 5  # in every time bin; a shorter mean queue may have been empty at times
LEAST_SENT = 0.96  # of its capacity, that a link with such a queue must have sent
LEAST_BINS = 10  # in a phase with fewer, the first and the last say too little of how the queue changed


def late_shaper(trace: Trace) -> list[str]:
    """Return a sentence on a link whose shaper lost capacity, or nothing if none did."""
    job = trace.job
    if not job.on_packets:
        return []
    for number in range(len(job.phases)):
        sent = _part_sent_with_a_queue(trace, number)
        link = int(sent.argmin())
        if sent[link] < LEAST_SENT:
            source, target = job.timeline.graph.ends[link]
            return [
                f"the link from {source!r} to {target!r} sent only {sent[link]:.0%} of its capacity while it "
                "had a queue, so its shaper ran late: close other work, or give the links a larger `burst`"
            ]
    return []


def _part_sent_with_a_queue(trace: Trace, number: int) -> Array:
    """Return the part of its capacity that each link sent in a phase, or 1 if it may have been idle."""
    job = trace.job
    phase, _ = job.phases[number]
    rows = measured_bins(job, number)
    waits = trace.series["queue_ms"][rows] / 1e3
    if len(waits) < LEAST_BINS or phase.down or not phase.controller:
        return np.ones(len(phase.capacity))

    frame_seconds = 8 * MAX_FRAME * job.scale / phase.capacity
    always_busy = waits.min(axis=0) >= LEAST_WAITING_FRAMES * frame_seconds

    # A link sends what it is offered and does not drop, and also what its queue shrinks by.
    offered = trace.mean(number, trace.series["load"])
    admitted = offered * (1 - trace.mean(number, trace.link_loss))
    drained_seconds = waits[0] - waits[-1]
    measured_seconds = np.diff(job.edges)[rows].sum()
    sent = admitted + drained_seconds / measured_seconds
    is_known = always_busy & (offered > 0) & np.isfinite(sent)
    return np.where(is_known, sent, 1.0)
