"""A private Open vSwitch, which shares no file or socket with the machine's own."""

import contextlib
import ctypes.util
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.protocol import wire

from . import priority
from .processes import SCRATCH, Children, command

SYS_PIDFD_OPEN, SYS_PIDFD_GETFD = 434, 438  # on every architecture; some Pythons lack os.pidfd_open
SENDING_DROPS = 11  # the column in /proc/net/dev
SOL_PACKET, PACKET_IGNORE_OUTGOING = 263, 23
LEAST_WEIGHT = 3  # against the machine's other work
SEND_BUFFER, RECEIVE_BUFFER = 1 << 29, 4 << 20


def works(*commands: str) -> bool:
    try:
        for line in commands:
            command(line.split())
    except RunError:
        return False
    return True


def _table(name: str) -> list[str]:
    """The rows of one of this network namespace's tables, without the heading."""
    return Path("/proc/net", name).read_text().splitlines()[1:]


def interface_drops(devices: list[str]) -> int:
    """The frames that these interfaces could not hand on."""
    rows = (line.partition(":") for line in _table("dev")[1:])
    wanted = set(devices)
    return sum(int(counts.split()[SENDING_DROPS]) for name, _, counts in rows if name.strip() in wanted)


def _quick_malloc() -> list[str]:
    """What starts a program with jemalloc, if this machine has it.

    The userspace switch allocates and frees 32 buffers whenever it looks at a port, even an empty one. With
    the C library's malloc, that takes a third of its time.
    """
    library = ctypes.util.find_library("jemalloc")
    return ["env", f"LD_PRELOAD={library}"] if library else []


class Switchd:
    def __init__(self, children: Children, datapath: str) -> None:
        os.environ.update({f"OVS_{place}DIR": str(SCRATCH) for place in ("RUN", "DB", "LOG", "SYSCONF")})
        kernel = datapath != "userspace" and works("ovs-dpctl add-dp probe", "ovs-dpctl del-dp probe")
        if datapath == "kernel" and not kernel:
            raise RunError("this kernel has no openvswitch module; use --datapath userspace")
        self.datapath = "kernel" if kernel else "userspace"
        quiet = ["-vconsole:warn", "-vsyslog:off", "--pidfile"]
        command(["ovsdb-tool", "create"])
        children.spawn("ovsdb-server", ["ovsdb-server", f"--remote=punix:{SCRATCH}/db.sock", *quiet])
        children.wait((SCRATCH / "db.sock").exists, lambda: "ovsdb-server did not start")
        # Without this QoS on its ports, Open vSwitch may wipe their qdiscs.
        setup = "ovs-vsctl --retry --no-wait init -- create qos type=linux-noop"
        self.qos = command(setup.split()).strip()
        self.pid = children.spawn(
            "ovs-vswitchd", [*_quick_malloc(), "ovs-vswitchd", "--enable-dummy", *quiet]
        )
        self._sockets: list[socket.socket] = []
        self.version = command(["ovs-vswitchd", "--version"]).split("\n")[0].split()[-1]

    @staticmethod
    def leave_out_tool_sockets(bridge: str) -> None:
        """Keep a bridge from opening the two sockets that ovs-ofctl uses, by putting folders in their place.

        The switch tries to accept on each of them in every turn of its loop, which takes a fifth of its time.
        """
        for kind in "mgmt", "snoop":
            (SCRATCH / f"{bridge}.{kind}").mkdir()

    def outrank(self, agents: int) -> None:
        """One thread forwards for all agents. At a quarter of their joint weight, neither side starves."""
        priority.weigh(self.pid, max(agents / 4, LEAST_WEIGHT))

    def widen(self) -> None:
        """The userspace switch sends through one socket, whose buffer would be every link's queue."""
        self._sockets = self._sockets or list(self._packet_sockets())
        for sock in self._sockets:
            linux.set_buffers(sock, SEND_BUFFER, RECEIVE_BUFFER)
            # It filters out the frames that it sends itself, but only after the kernel has copied each.
            with contextlib.suppress(OSError):  # before Linux 4.20
                sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)

    def send_buffer_frames(self) -> float:
        """How many frames the userspace switch may have on their way at once."""
        sizes = [sock.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) for sock in self._sockets]
        return min(sizes, default=SEND_BUFFER) / wire.FRAME_CHARGE

    def drops(self) -> int:
        """Packets that the switch was too slow to take in, since `widen`."""
        if self.datapath == "userspace":
            return sum(map(linux.drops, self._sockets))
        # An interface counts what found the processor's backlog full, and a netlink socket the lost upcalls.
        interfaces = (line.partition(":")[2].split() for line in _table("dev")[1:])
        return sum(int(row[3]) for row in interfaces) + sum(
            int(line.split()[8]) for line in _table("netlink")
        )

    def _packet_sockets(self) -> Iterator[socket.socket]:
        if self.datapath == "kernel":
            return
        inodes = {f"socket:[{line.split()[-1]}]" for line in _table("packet")}
        process = linux.call("syscall", SYS_PIDFD_OPEN, self.pid, 0)
        try:
            for entry in os.scandir(f"/proc/{self.pid}/fd"):
                try:
                    if os.readlink(entry) not in inodes:
                        continue
                except FileNotFoundError:
                    continue
                yield socket.socket(
                    fileno=linux.call("syscall", SYS_PIDFD_GETFD, process, int(entry.name), 0)
                )
        finally:
            os.close(process)
