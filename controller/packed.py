"""The two messages of every round, packed by hand: building them as objects would take most of a round.

A test holds them to what the library builds.
"""

import struct

from .routes import HOST_PORT
from .ryu import ofp

_POLL = struct.Struct("!BBHIHH4xI4x")  # ofp_header, ofp_multipart_request, ofp_meter_multipart_request
_PACKET_OUT = struct.Struct("!BBHIIIH6xHHIH6x")  # ofp_header, ofp_packet_out, ofp_action_output

POLL_METERS = _POLL.pack(
    ofp.OFP_VERSION,
    ofp.OFPT_MULTIPART_REQUEST,
    _POLL.size,
    0,  # transaction id
    ofp.OFPMP_METER,
    0,  # flags
    ofp.OFPM_ALL,
)


def packet_out(frame: bytes) -> bytes:
    """Return the message that makes a switch send `frame` to its host."""
    header = _PACKET_OUT.pack(
        ofp.OFP_VERSION,
        ofp.OFPT_PACKET_OUT,
        _PACKET_OUT.size + len(frame),
        0,  # transaction id
        ofp.OFP_NO_BUFFER,
        ofp.OFPP_CONTROLLER,  # the port that the frame comes from
        ofp.OFP_ACTION_OUTPUT_SIZE,  # the length of all the actions
        ofp.OFPAT_OUTPUT,
        ofp.OFP_ACTION_OUTPUT_SIZE,  # the length of this one
        HOST_PORT,
        0,  # max_len, which matters only for output to the controller
    )
    return header + frame
