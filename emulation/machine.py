"""What this machine can do, and the command for whatever it lacks."""

import functools
import math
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

from . import aqm, priority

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
# The userspace switch forwards a paced packet in about the time of this many loopback datagrams.
DATAGRAMS_PER_PACKET = 2.2
USUAL_DATAGRAM_SECONDS = 10e-6
SWITCH_LATENCY_SECONDS = 50e-6  # the least that passing a switch takes
SHARE_SECONDS, QUIET_SHARE = 0.25, 0.75  # how long the share of a processor is tried, and what counts as all
TUN = Path("/dev/net/tun")
USER_NAMESPACE_SWITCHES = (
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "AppArmor restricts user namespaces"),
    ("kernel.unprivileged_userns_clone", "0", "user namespaces are only for root"),
    ("user.max_user_namespaces", "0", "user namespaces are switched off"),
)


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
    tried = _succeeds(*isolation(), "tc", "qdisc", "add", "dev", "lo", "root", name, *settings)
    return tried or has_module(f"sch_{name}")


def has_aqm(kind: str) -> bool:
    return has_qdisc(*aqm.qdisc(kind, bytes_per_second=1e6, queue_bytes=2e5).split())


def isolation() -> list[str]:
    """What starts a command in namespaces of its own, as their root. It ends if this process is killed."""
    as_root = [] if is_root() else ["--user", "--map-root-user"]
    namespaces = ["--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
    return ["setpriv", "--pdeathsig", "KILL", "unshare", *as_root, *namespaces]


def can_isolate() -> bool:
    return _succeeds(*isolation(), "sh", "-c", "ip link set lo up && mount -n -t sysfs sysfs /sys")


def why_root() -> str:
    """Why an ordinary user cannot run real packets here; nothing if this one can."""
    if is_root() or can_isolate():
        return ""
    for name, closed, cause in USER_NAMESPACE_SWITCHES:
        if _setting(name) == closed:
            return f"{cause} ({name} is {closed})"
    return "this machine, or its container, does not let ordinary users make namespaces"


def receive_buffer_bytes() -> float:
    """The most that a socket may hold. Linux doubles what is asked for, and root may ask for anything."""
    return math.inf if is_root() else 2 * float(_setting("net.core.rmem_max") or math.inf)


def noticeable(delay: float) -> float:
    """A link's delay on the wire; 0 if the switch after it takes as long anyway."""
    return delay if delay > SWITCH_LATENCY_SECONDS else 0.0


@functools.cache
def has_netem() -> bool:
    return sys.platform == "linux" and has_qdisc("netem")


def cores() -> float:
    """The processors that this process may use, which a container or `taskset` may have limited."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(allowed, int(quota) / int(period))
    except (OSError, ValueError):  # there is no such limit
        return allowed


def speed() -> float:
    """What a run can count on, where two free cores are 1. More cores do not help its one switch."""
    return processor_share() * min(cores(), 2) / 2


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def sudo_command(arguments: list[str]) -> str:
    """sudo has its own PATH, and would find another Python."""
    return shlex.join(["sudo", sys.executable, "-m", "fairwire.cli", *arguments])


def install(*packages: str) -> str:
    return f"sudo apt-get install {' '.join(packages)}"


def essentials() -> list[Check]:
    """What every emulation needs, and root could not do without."""
    if sys.platform != "linux":
        return [Check("Linux", False, "use a virtual machine or WSL2; see docs/vm.md")]
    checks = [
        Check(package, has_program(*programs), install(package)) for package, programs in PACKAGES.items()
    ]
    if is_root() and all(check.ok for check in checks):
        checks.append(Check("namespaces", can_isolate(), "in a container, run it with --privileged"))
        shaper = has_qdisc("tbf", "rate", "1mbit", "burst", "4000", "limit", "4000")
        checks.append(Check("the tbf shaper", shaper, "use a kernel with sch_tbf, or the virtual machine"))
    return checks


def delay() -> Check:
    what = "link delay and loss"
    if has_netem():
        return Check(what, True, "", needed=False)
    if not has_program("wirefilter"):
        return Check(what, False, install("vde-wirefilter"), needed=False)
    advice = "sudo modprobe tun" if not TUN.exists() else f"only root may open {TUN} here, so use sudo"
    return Check(what, os.access(TUN, os.R_OK | os.W_OK), advice, needed=False)


def extras() -> list[Check]:
    found = [
        ("the kernel datapath", has_module("openvswitch"), "the slower userspace datapath is used"),
        ("priority over other work", has_priority(), "only root has it; runs are sized to what is left"),
        ("ping and iperf3, for `shell`", has_program("ping", "iperf3"), install("iputils-ping", "iperf3")),
        ("aqm on links", all(map(has_aqm, aqm.KINDS)), "use a kernel that has it, or a virtual machine"),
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


@functools.cache
def has_priority() -> bool:
    """Whether this user may take the real-time class."""
    return _succeeds("chrt", "--rr", str(priority.GOVERNOR), "true")


@functools.cache
def processor_share() -> float:
    """The part of a processor that a run's busiest process can count on, beside the machine's other work."""
    if sys.platform != "linux" or has_priority():
        return 1.0
    start, used = time.perf_counter(), time.thread_time()
    while (elapsed := time.perf_counter() - start) < SHARE_SECONDS:
        pass
    share = (time.thread_time() - used) / elapsed
    return 1.0 if share > QUIET_SHARE else max(round(share, 1), 0.1)


def packets_per_second() -> float:
    """About the most that the switches can forward together, counting a packet once for each switch."""
    return speed() / (DATAGRAMS_PER_PACKET * datagram_seconds())


def _setting(name: str) -> str:
    try:
        return Path("/proc/sys", *name.split(".")).read_text().strip()
    except OSError:
        return ""


def _succeeds(*arguments: str) -> bool:
    try:
        environment = {**os.environ, "PATH": search_path()}
        return not subprocess.run(arguments, capture_output=True, timeout=60, env=environment).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False
