"""The two messages of every round, packed by hand: building them as objects took most of a round.

A test holds them to what the library builds.
"""

import struct

from .routes import HOST_PORT
from .ryu import ofp

_POLL = struct.Struct("!BBHIHH4xI4x")
_PACKET_OUT = struct.Struct("!BBHIIIH6xHHIH6x")
_OUTPUT = ofp.OFP_ACTION_OUTPUT_SIZE

POLL_METERS = _POLL.pack(
    ofp.OFP_VERSION, ofp.OFPT_MULTIPART_REQUEST, _POLL.size, 0, ofp.OFPMP_METER, 0, ofp.OFPM_ALL
)


def packet_out(frame: bytes) -> bytes:
    """Send `frame` to the switch's host."""
    header = ofp.OFP_VERSION, ofp.OFPT_PACKET_OUT, _PACKET_OUT.size + len(frame), 0
    action = ofp.OFPAT_OUTPUT, _OUTPUT, HOST_PORT, 0
    return _PACKET_OUT.pack(*header, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, _OUTPUT, *action) + frame
