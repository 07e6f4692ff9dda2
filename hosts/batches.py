"""Many datagrams in one system call, each with the time at which the kernel got it."""

import ctypes
import socket
from collections.abc import Iterator

import numpy as np

from . import linux

SIZE = 1024
RECEIVE_BUFFER = 32 << 20
_MESSAGE = np.dtype(  # struct msghdr
    {
        "names": ["name", "name_size", "iov", "iov_count", "control", "control_size", "flags"],
        "formats": list("PIPLPLi"),
    },
    align=True,
)
_HEADER = np.dtype([("message", _MESSAGE), ("length", "I")], align=True)  # struct mmsghdr
_STAMP = np.dtype([("size", "L"), ("level", "i"), ("type", "i"), ("seconds", "l"), ("nanoseconds", "l")])
Datagrams = tuple[np.ndarray, np.ndarray, np.ndarray]  # their first bytes, sizes, and nanoseconds of arrival


def stamped(kind: int, protocol: int = 0) -> socket.socket:
    """A socket for a `Batch` to read."""
    sock = socket.socket(type=kind | socket.SOCK_NONBLOCK, proto=protocol)
    linux.set_buffers(sock, 0, RECEIVE_BUFFER)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
    return sock


class Batch:
    """The buffers of `recvmmsg`, for `stamped` sockets. Only one `record` of each packet is copied."""

    def __init__(self, record: np.dtype) -> None:
        self._data, self._stamps = np.zeros(SIZE, record), np.zeros(SIZE, _STAMP)
        self._vectors, self._headers = np.zeros((SIZE, 2), np.uintp), np.zeros(SIZE, _HEADER)
        self._vectors[:, 0], self._vectors[:, 1] = _addresses(self._data), record.itemsize
        messages = self._headers["message"]
        messages["iov"], messages["iov_count"] = _addresses(self._vectors), 1
        messages["control"], messages["control_size"] = _addresses(self._stamps), _STAMP.itemsize

    def drain(self, sockets: list[socket.socket]) -> Iterator[Datagrams]:
        """Each batch holds only until the next."""
        filled, first = 0, self._headers.ctypes.data
        for sock in sockets:
            while True:
                place = ctypes.c_void_p(first + filled * _HEADER.itemsize)
                filled += max(
                    linux.libc.recvmmsg(sock.fileno(), place, SIZE - filled, socket.MSG_TRUNC, None), 0
                )
                if filled < SIZE:
                    break
                yield self._first(filled)
                filled = 0
        if filled:
            yield self._first(filled)

    def _first(self, count: int) -> Datagrams:
        stamps = self._stamps[:count]
        arrived = stamps["seconds"].astype(np.int64) * 10**9 + stamps["nanoseconds"]
        return self._data[:count], self._headers["length"][:count], arrived


def _addresses(array: np.ndarray) -> np.ndarray:
    return array.ctypes.data + np.arange(len(array), dtype=np.uintp) * array.strides[0]
