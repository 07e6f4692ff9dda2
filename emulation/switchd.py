"""A private Open vSwitch, which shares no file or socket with the machine's own."""

import contextlib
import math
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from fairwire.fairness.errors import RunError
from fairwire.hosts import linux

from .processes import SCRATCH, Children, command

SYS_PIDFD_GETFD = 438  # on every architecture


def works(*commands: str) -> bool:
    try:
        for line in commands:
            command(line.split())
    except RunError:
        return False
    return True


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
        self.pid = children.spawn("ovs-vswitchd", ["ovs-vswitchd", *quiet])
        self.version = command(["ovs-vswitchd", "--version"]).split("\n")[0].split()[-1]

    def outrank(self, agents: int) -> None:
        """One thread forwards for all agents. At a quarter of their joint weight, neither side starves."""
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self.pid, -round(math.log(max(agents / 4, 1), 1.25)))

    def widen(self) -> None:
        """The userspace switch sends through one socket, whose buffer would be every link's queue."""
        for sock in self._packet_sockets():
            linux.set_buffers(sock, 1 << 29, 4 << 20)

    def drops(self) -> int:
        """Packets that the userspace switch was too slow to take in."""
        return sum(linux.drops(sock) for sock in self._packet_sockets())

    def _packet_sockets(self) -> Iterator[socket.socket]:
        if self.datapath == "kernel":
            return
        inodes = {
            f"socket:[{line.split()[-1]}]" for line in Path("/proc/net/packet").read_text().splitlines()
        }
        process = os.pidfd_open(self.pid)
        try:
            for entry in os.scandir(f"/proc/{self.pid}/fd"):
                try:
                    if os.readlink(entry) not in inodes:
                        continue
                except FileNotFoundError:
                    continue
                with socket.socket(
                    fileno=linux.call("syscall", SYS_PIDFD_GETFD, process, int(entry.name), 0)
                ) as sock:
                    yield sock
        finally:
            os.close(process)
