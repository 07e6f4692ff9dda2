"""The few Linux calls that Python's library lacks."""

import ctypes
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

CLONE_NEWNET = 0x40000000
SO_TIMESTAMPNS, SO_SNDBUFFORCE, SO_RCVBUFFORCE, SO_MAX_PACING_RATE, SO_MEMINFO = 35, 32, 33, 47, 55

libc = ctypes.CDLL(None, use_errno=True)


def call(name: str, *arguments: Any) -> int:
    result = int(getattr(libc, name)(*arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")
    return result


def enter_network(pid: int) -> None:
    with open(f"/proc/{pid}/ns/net") as namespace:
        call("setns", namespace.fileno(), CLONE_NEWNET)


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Sockets and processes made inside belong to that process's network namespace."""
    with open("/proc/self/ns/net") as home:
        enter_network(pid)
        try:
            yield
        finally:
            call("setns", home.fileno(), CLONE_NEWNET)


def set_buffers(sock: socket.socket, send: int, receive: int) -> None:
    """For root, beyond the machine's limits, and without changing them. For others, up to them."""
    for forced, limited, size in (
        (SO_SNDBUFFORCE, socket.SO_SNDBUF, send),
        (SO_RCVBUFFORCE, socket.SO_RCVBUF, receive),
    ):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, size)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, limited, size)


def drops(sock: socket.socket) -> int:
    """Packets that found the socket's buffer full."""
    return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, 36))[8])
