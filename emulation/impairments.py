"""The delay, jitter and random loss of a directed link, and which links need them emulated.

netem gives them where the kernel has it. Elsewhere, a link passes through a delay line of `delay_lines.py`.
Both draw each frame's delay evenly within the jitter, and never let a frame overtake another.

Bursts of loss follow Gilbert's model. A link is either good, and loses nothing, or bad, and loses everything.
Before each frame it may change its state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairwire.fairness.paths import Mask
from fairwire.topologies.routing import Graph
from fairwire.topologies.timeline import Phase, Timeline

SWITCH_LATENCY_SECONDS = 50e-6  # the least that passing a switch takes, so a shorter delay is left out
UNLIMITED = "limit 10000000"  # for netem, whose limit would count packets that are merely delayed
IN_ORDER = "rate 1000gbit"  # with any rate, netem keeps packets in their order


class Impairment(NamedTuple):
    """What one direction of a link does to its frames. Times are seconds on the wire."""

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    loss_burst: float | None = None  # the mean number of frames lost in a row; None if each is lost by itself

    def loss_chances(self) -> tuple[float, float]:
        """Return the chance that a frame is lost after one that passed, and after one that was lost."""
        if self.loss_burst is None or self.loss in (0, 1):
            return self.loss, self.loss
        burst_ends = 1 / self.loss_burst
        burst_begins = burst_ends * self.loss / (1 - self.loss)
        if burst_begins > 1:  # bursts this short cannot add up to the loss, so they are made longer
            burst_ends /= burst_begins
            burst_begins = 1.0
        return burst_begins, 1 - burst_ends

    def netem(self) -> str:
        """Return the end of a `tc qdisc` command that gives a link this impairment."""
        words = ["netem", UNLIMITED, f"delay {self.delay * 1e6:.0f}us"]
        if self.jitter:
            words.append(f"{self.jitter * 1e6:.0f}us {IN_ORDER}")
        after_pass, after_loss = self.loss_chances()
        if after_pass == after_loss:
            words.append(f"loss {self.loss:.6%}")
        else:
            words.append(f"loss gemodel {after_pass:.6%} {1 - after_loss:.6%}")
        return " ".join(words)


def of_links(graph: Graph, phase: Phase, dilation: float) -> list[Impairment]:
    """Return each directed link's impairment in a phase."""
    impairments = []
    for directed, delay, loss in zip(graph.links, phase.delay.tolist(), phase.loss.tolist(), strict=True):
        jitter = min(directed.jitter, delay)  # an event or a `reverse_delay` may have shortened the delay
        impairments.append(Impairment(delay * dilation, jitter * dilation, loss, directed.link.loss_burst))
    return impairments


def impaired(timeline: Timeline, dilation: float) -> Mask:
    """Return the directed links that at some time have loss, or a delay that is long enough to emulate."""
    is_delayed = timeline.longest_delays * dilation > SWITCH_LATENCY_SECONDS
    return is_delayed | (timeline.highest_losses > 0)


def in_delay_lines(timeline: Timeline, dilation: float, has_netem: Callable[[], bool]) -> Mask:
    """Return the directed links that pass through a delay line. Both directions of a link do, or neither.

    `has_netem` takes a while, so it is called only if the answer matters.
    """
    needs_line = impaired(timeline, dilation)
    if needs_line.any() and has_netem():
        needs_line = np.zeros_like(needs_line)
    needs_line[list(timeline.graph.traces)] = True
    return needs_line | needs_line[timeline.graph.reverse]
