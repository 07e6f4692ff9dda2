"""`--pcap`: every host's packets, in the pcap format. tcpdump would not start without real root."""

import contextlib
import signal
import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.protocol.wire import MAX_FRAME

from .network import Network
from .processes import ChildPipe, Children

NAME = "the capture"
ETH_P_ALL = 3
BUFFER, PAUSE_SECONDS, MOST_AT_ONCE = 32 << 20, 0.01, 10_000
FILE_HEADER = struct.pack("=IHH8xII", 0xA1B23C4D, 2, 4, MAX_FRAME, 1)  # nanoseconds, version 2.4, Ethernet
RECORD, STAMP = struct.Struct("=IIII"), struct.Struct("ll")


def start_captures(network: Network, children: Children, folder: Path) -> None:
    files: dict[socket.socket, BinaryIO] = {}
    try:
        for host in network.hosts.values():
            with linux.network_of(host.pid):
                sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            linux.set_buffers(sock, 0, BUFFER)
            sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
            sock.bind((host.intf().name, ETH_P_ALL))
            files[sock] = (folder / f"{host}.pcap").open("xb", buffering=0)
            files[sock].write(FILE_HEADER)
        children.fork(NAME, "fw-capture", lambda line: _copy(files, line))
    except OSError as error:
        raise RunError(f"cannot save a capture in {folder}: {error.strerror}") from None
    finally:
        for sock, file in files.items():
            sock.close()
            file.close()


def end_captures(children: Children) -> None:
    children.end(NAME, how=signal.SIGTERM)


def _copy(files: dict[socket.socket, BinaryIO], line: ChildPipe) -> None:
    while True:
        line.beat()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # so that no file ends within a record
        for sock, file in files.items():
            file.write(b"".join(_records(sock)))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        time.sleep(PAUSE_SECONDS)


def _records(sock: socket.socket) -> Iterator[bytes]:
    with contextlib.suppress(BlockingIOError):
        for _ in range(MOST_AT_ONCE):
            frame, [(_, _, stamp)], _, _ = sock.recvmsg(MAX_FRAME, socket.CMSG_SPACE(STAMP.size))
            yield RECORD.pack(*STAMP.unpack(stamp), len(frame), len(frame)) + frame
