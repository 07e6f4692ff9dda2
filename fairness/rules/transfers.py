"""What a rule is told of transfers. It is left in the memory of the links and the flows.

A rule that never looks there treats a transfer like any other flow.
"""

from ..paths import Mask
from .base import Flows, Links


def tell_new_transfers(links: Links, has_new_transfer: Mask | bool) -> None:
    """Mark the links on which a transfer has begun since the last round. Call this before every round."""
    links.memory("new_transfer")[:] = has_new_transfer


def new_transfers(links: Links) -> Mask | None:
    """Return the links on which a transfer has just begun, or None if the rule has never been told of any."""
    if "new_transfer" not in links.kept:
        return None
    return links.kept["new_transfer"] > 0


def tell_channels(flows: Flows, is_channel: Mask) -> None:
    """Mark the flows that carry transfers. Call this once, before the first round."""
    flows.memory("is_channel", initial=is_channel.astype(float))


def channels(flows: Flows) -> Mask | None:
    """Return the flows that carry transfers, or None if the rule has been told of none."""
    if "is_channel" not in flows.kept:
        return None
    return flows.kept["is_channel"] > 0
