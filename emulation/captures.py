"""Save every host's packets in the pcap format, for `--pcap`.

This is not left to tcpdump, which would not start without real root.
"""

import contextlib
import signal
import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.protocol.wire import MAX_FRAME

from .network import Network
from .processes import ChildPipe, Children

CHILD_NAME = "the capture"
RECEIVE_BUFFER_BYTES = 32 << 20
PAUSE_SECONDS = 0.01  # between two passes over the hosts
MOST_FRAMES_IN_A_PASS = 10_000  # from one host

PCAP_MAGIC = 0xA1B23C4D  # it says that timestamps are in nanoseconds
PCAP_MAJOR_VERSION = 2
PCAP_MINOR_VERSION = 4
LINKTYPE_ETHERNET = 1
FILE_HEADER = struct.pack(
    "=IHH8xII", PCAP_MAGIC, PCAP_MAJOR_VERSION, PCAP_MINOR_VERSION, MAX_FRAME, LINKTYPE_ETHERNET
)
RECORD_HEADER = struct.Struct("=IIII")  # seconds, nanoseconds, the saved length and the frame's length
TIMESTAMP = struct.Struct("ll")  # struct timespec: seconds and nanoseconds


def start_captures(network: Network, children: Children, folder: Path) -> None:
    """Start a child that copies each host's frames to a file of that host's name in `folder`."""
    files: dict[socket.socket, BinaryIO] = {}
    try:
        for host in network.hosts.values():
            sock = _listen_at(host)
            path = folder / f"{host}.pcap"
            files[sock] = path.open("xb", buffering=0)
            files[sock].write(FILE_HEADER)
        children.fork(CHILD_NAME, "fw-capture", lambda pipe: _copy_frames(files, pipe))
    except OSError as error:
        raise RunError(f"cannot save a capture in {folder}: {error.strerror}") from None
    finally:
        # The child has its own copies of these.
        for sock, file in files.items():
            sock.close()
            file.close()


def end_captures(children: Children) -> None:
    """End the capture, if there is one, with a signal that lets it finish the record that it is writing."""
    children.end(CHILD_NAME, signal_number=signal.SIGTERM)


def _listen_at(host: Any) -> socket.socket:
    """Return a socket that gets every frame on a Mininet host's interface, with the kernel's timestamp."""
    with linux.network_of(host.pid):
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    linux.set_buffers(sock, send=0, receive=RECEIVE_BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
    interface_name = host.intf().name
    sock.bind((interface_name, linux.ETH_P_ALL))
    return sock


def _copy_frames(files: dict[socket.socket, BinaryIO], pipe: ChildPipe) -> None:
    """Copy the frames from each socket to its file, for ever."""
    while True:
        pipe.beat()
        # SIGTERM has to wait while we write, so that no file ends within a record.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        for sock, file in files.items():
            records = b"".join(_waiting_records(sock))
            file.write(records)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        time.sleep(PAUSE_SECONDS)


def _waiting_records(sock: socket.socket) -> Iterator[bytes]:
    """Yield a pcap record for each frame that is waiting in the socket."""
    ancillary_bytes = socket.CMSG_SPACE(TIMESTAMP.size)
    with contextlib.suppress(BlockingIOError):
        for _ in range(MOST_FRAMES_IN_A_PASS):
            frame, ancillary_data, _flags, _address = sock.recvmsg(MAX_FRAME, ancillary_bytes)
            _level, _type, timestamp = ancillary_data[0]
            seconds, nanoseconds = TIMESTAMP.unpack(timestamp)
            length = len(frame)
            yield RECORD_HEADER.pack(seconds, nanoseconds, length, length) + frame
