"""What this machine can do, and the command for whatever it lacks."""

import functools
import os
import shlex
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from fairwire.controller import framework
from fairwire.fairness import RunError

PACKAGES = {
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovs-vsctl"),
    "iproute2": ("ip", "tc"),
    "net-tools": ("ifconfig",),
    "util-linux": ("unshare", "setpriv"),
}
SIMULATOR = "The simulator needs none of this: add --backend simulate."
USUAL_TCPS = ("cubic", "bbr", "reno")
RYU = "scripts/setup --ryu"
# The userspace switch forwards a packet in the time of this many loopback datagrams (benchmarks/envelope.py).
DATAGRAMS_PER_PACKET = 1.5
USUAL_DATAGRAM_SECONDS = 10e-6


class NeedsRoot(RunError):
    pass


@dataclass(frozen=True)
class Check:
    what: str
    ok: bool
    advice: str  # what to do, or what it means, if it is not ok
    needed: bool = True


def search_path() -> str:
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def has_program(*programs: str) -> bool:
    return all(shutil.which(program, path=search_path()) for program in programs)


def has_tcp(algorithm: str) -> bool:
    with socket.socket() as sock:
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, algorithm.encode())
        except PermissionError:
            return True  # it exists, for root
        except (OSError, AttributeError):
            return False
    return True


def has_module(name: str) -> bool:
    return Path("/sys/module", name).exists() or _succeeds("modprobe", "--dry-run", "--quiet", name)


def has_qdisc(name: str, *settings: str) -> bool:
    tried = _succeeds("unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", name, *settings)
    return tried or has_module(f"sch_{name}")


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def sudo_command(arguments: list[str]) -> str:
    """sudo has its own PATH, and would find another Python."""
    return shlex.join(["sudo", sys.executable, "-m", "fairwire.cli", *arguments])


def install(*packages: str) -> str:
    return f"sudo apt-get install {' '.join(packages)}"


def essentials() -> list[Check]:
    """What every emulation needs, apart from being root."""
    if sys.platform != "linux":
        return [Check("Linux", False, "use the virtual machine: cd vagrant && vagrant up")]
    checks = [
        Check(package, has_program(*programs), install(package)) for package, programs in PACKAGES.items()
    ]
    if is_root() and all(check.ok for check in checks):
        isolated = _succeeds("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true")
        checks.append(Check("namespaces", isolated, "in a container, run it with --privileged"))
        shaper = has_qdisc("tbf", "rate", "1mbit", "burst", "4000", "limit", "4000")
        checks.append(Check("the tbf shaper", shaper, "use a kernel with sch_tbf, or the virtual machine"))
    datapath = Path("/dev/net/tun").exists() or has_module("openvswitch")
    return [*checks, Check("a datapath", datapath, "sudo modprobe tun")]


def delay() -> Check:
    can = has_program("wirefilter", "vde_switch") or has_qdisc("netem")
    return Check("link delay and loss", can, install("vde-switch", "vde-wirefilter"), needed=False)


def extras() -> list[Check]:
    found = [
        ("the kernel datapath", has_module("openvswitch"), "the slower userspace datapath is used"),
        ("--pcap", has_program("tcpdump"), install("tcpdump")),
        ("ping and iperf3, for `shell`", has_program("ping", "iperf3"), install("iputils-ping", "iperf3")),
        ("--controller ryu", framework.is_installed("ryu"), RYU),
        *((f"tcp-{name}", has_tcp(name), f"sudo modprobe tcp_{name}") for name in USUAL_TCPS),
    ]
    return [delay(), *(Check(*check, needed=False) for check in found)]


@functools.cache
def datagram_seconds() -> float:
    """The time to send and receive one full datagram on loopback: the yardstick for this machine's speed."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.connect(sock.getsockname())
        sock.settimeout(5)
        payload, times = bytes(1472), []
        for _ in range(9):
            start = time.perf_counter()
            for _ in range(200):
                sock.send(payload)
                sock.recv(2048)
            times.append((time.perf_counter() - start) / 200)
    return sorted(times)[2]


def slowness() -> float:
    """1 on an ordinary machine, and more under software emulation."""
    return max(1, int(datagram_seconds() / USUAL_DATAGRAM_SECONDS))


def packets_per_second() -> float:
    """About the most that the switches can forward together, counting a packet once for each switch."""
    return min(os.cpu_count() or 1, 2) / 2 / (DATAGRAMS_PER_PACKET * datagram_seconds())


def _succeeds(*arguments: str) -> bool:
    try:
        environment = {**os.environ, "PATH": search_path()}
        return not subprocess.run(arguments, capture_output=True, timeout=60, env=environment).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False
