"""Read the shapers' counters straight from the kernel, by netlink.

The controller reads them in every round, for which starting `tc`, or pyroute2's parser, is far too slow.
"""

import socket
import struct
from typing import NamedTuple

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array

# These are from linux/netlink.h and linux/rtnetlink.h.
RTM_GETQDISC = 38
NLM_F_REQUEST_DUMP = 0x301  # NLM_F_REQUEST and NLM_F_DUMP together
NLMSG_ERROR = 2
NLMSG_DONE = 3
TCA_STATS = 3

SHAPER_HANDLE = 0x10000  # tc's `1:`
READ_BYTES = 1 << 16

_HEADER = struct.Struct("=IHHII")  # struct nlmsghdr: length, type, flags, sequence, port
_QDISC = struct.Struct("=4xiI8x")  # struct tcmsg: the interface and the handle
_ATTRIBUTE = struct.Struct("=HH")  # struct rtattr: length, type
_STATS = struct.Struct("=8xII16xI")  # struct tc_stats: packets, drops and backlog

# The request for all qdiscs is a header and an empty tcmsg.
_REQUEST_BYTES = _HEADER.size + _QDISC.size
_REQUEST = _HEADER.pack(_REQUEST_BYTES, RTM_GETQDISC, NLM_F_REQUEST_DUMP, 0, 0) + bytes(_QDISC.size)


class Queues(NamedTuple):
    """The shapers' counters. Each array has a value for each directed link."""

    packets: Array  # sent so far
    drops: Array
    bytes: Array  # waiting


class QueueReader:
    """Asks the kernel for the shapers' counters. Each process needs its own, since it has one socket."""

    def __init__(self, devices: list[str]) -> None:
        """`devices` has the device that each directed link's shaper is on."""
        self._link_by_interface: dict[int, int] = {}
        for link, device in enumerate(devices):
            interface = socket.if_nametoindex(device)
            self._link_by_interface[interface] = link
        self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self) -> Queues:
        """Return the counters as they are at this moment. A link without a shaper has zeros."""
        link_by_interface = self._link_by_interface
        stats_by_link = [(0, 0, 0)] * len(link_by_interface)
        self._netlink.send(_REQUEST)
        # The answer is a message for each qdisc, and then one that ends it. Each read gets several messages.
        while True:
            data = self._netlink.recv(READ_BYTES)
            offset = 0
            while offset < len(data):
                length, kind, _flags, _sequence, _port = _HEADER.unpack_from(data, offset)
                if kind == NLMSG_DONE:
                    packets, drops, backlog = np.array(stats_by_link, float).T
                    return Queues(packets, drops, backlog)
                if kind == NLMSG_ERROR:
                    raise RunError("the kernel would not list the links' queues")
                qdisc_offset = offset + _HEADER.size
                interface, handle = _QDISC.unpack_from(data, qdisc_offset)
                if handle == SHAPER_HANDLE and interface in link_by_interface:
                    link = link_by_interface[interface]
                    stats_by_link[link] = _find_stats(data, qdisc_offset + _QDISC.size)
                offset += _aligned(length)


def _find_stats(data: bytes, offset: int) -> tuple[int, int, int]:
    """Return a qdisc's packets, drops and backlog, from its attributes, which begin at `offset`."""
    while True:
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        if kind == TCA_STATS:
            return _STATS.unpack_from(data, offset + _ATTRIBUTE.size)
        offset += _aligned(length)


def _aligned(length: int) -> int:
    """Round a length up to a multiple of four bytes, to which netlink pads messages and attributes."""
    return (length + 3) & ~3
