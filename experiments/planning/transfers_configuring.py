"""What the roles of a run on packets are told about its transfers."""

import numpy as np

from fairwire.fairness.paths import Array
from fairwire.protocol import transfers_wire
from fairwire.protocol.transfers_wire import NewTransfer

from .job import Job


def wire_sizes(job: Job) -> Array:
    """Return each transfer's bytes on the wire. None is smaller than the header that opens a transfer."""
    scaled_bytes = job.transfers.bytes / job.scale
    return np.maximum(scaled_bytes.round(), transfers_wire.OPENING.size)


def transfer_updates(job: Job) -> list[tuple[float, str, NewTransfer]]:
    """Return for each transfer its start on the wire, its agent's node, and the update that starts it."""
    transfers = job.transfers
    sizes = wire_sizes(job)
    updates = []
    for number, channel in enumerate(transfers.channel.tolist()):
        start = float(transfers.start[number]) * job.dilation
        source = job.timeline.route_requests[channel].source
        update = NewTransfer(
            flow=int(job.transfer_subflows[number]),
            number=number,
            size=int(sizes[number]),
        )
        updates.append((start, source, update))
    return updates
