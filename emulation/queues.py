"""The shapers' counters, straight from the kernel.

The controller reads them in every round, for which starting `tc`, or pyroute2's parser, is far too slow.
"""

import socket
import struct
from typing import NamedTuple

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array

RTM_GETQDISC, NLM_F_REQUEST_DUMP, NLMSG_ERROR, NLMSG_DONE, TCA_STATS = 38, 0x301, 2, 3, 3
SHAPER_HANDLE = 0x10000  # tc's `1:`
_HEADER = struct.Struct("=IHHII")  # struct nlmsghdr: length, type, flags, sequence, port
_QDISC = struct.Struct("=4xiI8x")  # struct tcmsg: the interface and the handle
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_STATS = struct.Struct("=8xII16xI")  # struct tc_stats: packets, drops and backlog
_REQUEST = _HEADER.pack(_HEADER.size + _QDISC.size, RTM_GETQDISC, NLM_F_REQUEST_DUMP, 0, 0) + bytes(
    _QDISC.size
)


class Queues(NamedTuple):
    """By directed link."""

    packets: Array  # sent so far
    drops: Array
    bytes: Array  # waiting


class QueueReader:
    """Each process needs its own."""

    def __init__(self, devices: list[str]) -> None:
        self._links = {socket.if_nametoindex(device): i for i, device in enumerate(devices)}
        self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self) -> Queues:
        rows = [(0, 0, 0)] * len(self._links)
        self._netlink.send(_REQUEST)
        while True:
            data, start = self._netlink.recv(1 << 16), 0
            while start < len(data):
                length, kind, *_ = _HEADER.unpack_from(data, start)
                if kind == NLMSG_DONE:
                    return Queues(*np.array(rows, float).T)
                if kind == NLMSG_ERROR:
                    raise RunError("the kernel would not list the links' queues")
                interface, handle = _QDISC.unpack_from(data, start + _HEADER.size)
                if handle == SHAPER_HANDLE and interface in self._links:
                    rows[self._links[interface]] = _stats(data, start + _HEADER.size + _QDISC.size)
                start += _aligned(length)


def _stats(data: bytes, start: int) -> tuple[int, int, int]:
    while (attribute := _ATTRIBUTE.unpack_from(data, start))[1] != TCA_STATS:
        start += _aligned(attribute[0])
    return _STATS.unpack_from(data, start + _ATTRIBUTE.size)


def _aligned(length: int) -> int:
    return (length + 3) & ~3
