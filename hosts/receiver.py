"""Counts what arrives, on every receiving host at once.

It wakes by the clock and not by the packet, reads headers in batches, and bins each packet by the
kernel's timestamp, so being late costs it no accuracy.
"""

import ctypes
import socket
import time
from collections.abc import Callable

import numpy as np

from . import linux, wire
from .board import Board
from .job import Job

BATCH = 1024
SO_BUFFER = 32 << 20
_MESSAGE = np.dtype(  # struct msghdr
    {
        "names": ["name", "name_size", "iov", "iov_count", "control", "control_size", "flags"],
        "formats": list("PIPLPLi"),
    },
    align=True,
)
_HEADER = np.dtype([("message", _MESSAGE), ("length", "I")], align=True)  # struct mmsghdr
_STAMP = np.dtype([("size", "L"), ("level", "i"), ("type", "i"), ("seconds", "l"), ("nanoseconds", "l")])


class Receiver:
    def __init__(self, job: Job, hosts: list[int], board: Board) -> None:
        """`hosts` are the ids of processes on the receiving hosts."""
        self.job, self.board = job, board
        self.sockets, self.servers = [], []
        self.streams: dict[socket.socket, int] = {}
        for pid in hosts:
            with linux.network_of(pid):
                sock = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
                if job.tcp:
                    self.servers.append(socket.create_server(("", wire.DATA_PORT), backlog=4096))
                    self.servers[-1].setblocking(False)
            linux.set_buffers(sock, 0, SO_BUFFER)
            sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
            sock.bind(("", wire.DATA_PORT))
            self.sockets.append(sock)
        self.data, self.stamps = np.zeros(BATCH, wire.DATA_FIELDS), np.zeros(BATCH, _STAMP)
        self.vectors, self.headers = np.zeros((BATCH, 2), np.uintp), np.zeros(BATCH, _HEADER)
        self.vectors[:, 0], self.vectors[:, 1] = _addresses(self.data), self.data.itemsize
        messages = self.headers["message"]
        messages["iov"], messages["iov_count"] = _addresses(self.vectors), 1
        messages["control"], messages["control_size"] = _addresses(self.stamps), _STAMP.itemsize
        self.sink = bytearray(1 << 22)

    def run(self, beat: Callable[[], None]) -> None:
        while True:
            beat()
            filled, first = 0, self.headers.ctypes.data
            for sock in self.sockets:
                while True:
                    place = ctypes.c_void_p(first + filled * _HEADER.itemsize)
                    filled += max(
                        linux.libc.recvmmsg(sock.fileno(), place, BATCH - filled, socket.MSG_TRUNC, None), 0
                    )
                    if filled < BATCH:
                        break
                    beat()
                    self._count(filled)
                    filled = 0
            self._count(filled)
            self._read_streams()
            self.board.receiver_drops[0] = sum(map(linux.drops, self.sockets))
            time.sleep(0.005 if self.job.tcp else 0.02)

    def _count(self, filled: int) -> None:
        board, data, stamps = self.board, self.data[:filled], self.stamps[:filled]
        ours = (data["version"] == wire.VERSION) & (data["flow"] < len(board.total))
        board.probed[data["flow"][ours]] = 1
        ours &= data["sequence"] > 0  # 0 is a probe
        data, frame = data[ours], self.headers["length"][:filled][ours] + float(wire.HEADERS)
        arrived = (stamps["seconds"].astype(np.int64) * 10**9 + stamps["nanoseconds"])[ours]
        seconds = board.clock() - (time.time_ns() - arrived) / 1e9
        flow = data["flow"].astype(np.intp)
        cell = (self.job.edges.searchsorted(seconds, "right") - 1).clip(0) * len(board.total) + flow
        np.add.at(board.total, flow, frame)
        np.add.at(board.received.ravel(), cell, frame)
        np.add.at(board.packets.ravel(), cell, 1.0)
        np.add.at(board.delay.ravel(), cell, (arrived - data["sent"].astype(np.int64)) / 1e9)
        np.maximum.at(board.highest.ravel(), cell, data["sequence"].astype(float))

    def _read_streams(self) -> None:
        for server in self.servers:
            while True:
                try:
                    stream, (_, port) = server.accept()
                except (BlockingIOError, ConnectionError):
                    break
                stream.setblocking(False)
                self.streams[stream] = port - wire.FIRST_FLOW_PORT
        row = max(self.job.edges.searchsorted(self.board.clock(), "right") - 1, 0)
        for stream, flow in list(self.streams.items()):
            try:
                payload = stream.recv_into(self.sink, 0, socket.MSG_TRUNC)  # which discards without copying
            except BlockingIOError:
                continue
            except OSError:
                payload = 0
            if not payload:
                del self.streams[stream]
                stream.close()
            frames = payload / (wire.MAX_FRAME - wire.TCP_HEADERS)
            self.board.packets[row, flow] += frames
            self.board.received[row, flow] += frames * wire.MAX_FRAME
            self.board.total[flow] += frames * wire.MAX_FRAME


def _addresses(array: np.ndarray) -> np.ndarray:
    return array.ctypes.data + np.arange(len(array), dtype=np.uintp) * array.strides[0]
