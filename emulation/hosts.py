"""Set up a host's network namespace, so that the host itself never limits what a flow gets."""

import array
import fcntl
import socket
import struct
from pathlib import Path
from typing import Any

from fairwire.hosts import linux
from fairwire.protocol import wire

from .messages import NetworkConfig
from .processes import command
from .shaping import UNLIMITED

SIOCETHTOOL, ETHTOOL_STXCSUM = 0x8946, 0x17
MOST_TCP_BUFFER = 256 << 20  # a stock kernel's 4 MB would hold a satellite path to 50 Mbit/s
FIRST_RECEIVE_BUFFER = 16 << 20  # it takes memory only as it fills
FIRST_RECEIVE_WINDOW = 8000  # segments
SEND_AHEAD_SECONDS = 0.02  # a sender refills its socket far more often than this
SEND_BUFFER_RANGE = 16 << 10, 1 << 20
LEAST_TIMEOUT_SECONDS, LONGEST_TIMEOUT_SECONDS = 0.2, 120  # of Linux's TCP
PACED_WINDOW = 1_000_000  # segments: under a rule's pace, TCP's own window must not be the limit


def quieten() -> None:
    """Keep the kernel from sending packets of its own, and one run's TCP from learning from another's."""
    _set(
        {"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1, "ipv4/tcp_no_metrics_save": 1}
    )


def configure(host: Any, boot: NetworkConfig, orphan: bool) -> None:
    device = host.intf()
    with linux.network_of(host.pid), socket.socket(type=socket.SOCK_DGRAM) as sock:
        quieten()
        _set(_tcp_settings(boot))
        # With checksum offload, ping crosses the userspace switch but TCP and UDP do not.
        request = array.array("I", [ETHTOOL_STXCSUM, 0])
        fcntl.ioctl(sock, SIOCETHTOOL, struct.pack("16sP16x", device.name.encode(), request.buffer_info()[0]))
        route = f"via {wire.GATEWAY} dev {device} onlink initrwnd {FIRST_RECEIVE_WINDOW}"
        if boot.dilation > 1:
            timeout = min(LEAST_TIMEOUT_SECONDS * boot.dilation, LONGEST_TIMEOUT_SECONDS)
            route += f" rto_min {timeout * 1e3:.0f}ms"
        lines = [
            "link set lo up",
            f"link set {device} up",
            f"address add {device.ip}/32 dev {device}",
            f"neighbour add {wire.GATEWAY} lladdr {wire.MAC} dev {device} nud permanent",
            f"route add 10.0.0.0/8 {route}",
            f"route add 10.0.0.0/8 tos {wire.PACED_TOS:#x} {route} initcwnd {PACED_WINDOW}",
        ]
        command(["ip", "-batch", "-"], lines)
        if orphan:
            # On the kernel datapath a packet stays charged to its socket, so TCP Small Queues would hold the
            # sender back before any link's queue filled. netem releases each packet that it delays.
            command(f"tc qdisc add dev {device} root netem {UNLIMITED} delay 1us".split())


def _tcp_settings(boot: NetworkConfig) -> dict[str, object]:
    fastest = boot.timeline.graph.capacity.max() / 8 / boot.scale / boot.dilation
    least, most = SEND_BUFFER_RANGE
    send_buffer = round(min(max(fastest * SEND_AHEAD_SECONDS, least), most))
    return {
        "ipv4/tcp_timestamps": 2,  # without a random offset, they let the receiver see each segment's delay
        "ipv4/tcp_tso_rtt_log": 0,  # a short round trip must not make TCP send 64 kB at once
        "ipv4/tcp_ecn": int(any(link.aqm for link in boot.timeline.scenario.links)),
        "ipv4/tcp_rmem": f"4096 {FIRST_RECEIVE_BUFFER} {MOST_TCP_BUFFER}",
        "ipv4/tcp_wmem": f"4096 {send_buffer} {MOST_TCP_BUFFER}",
    }


def _set(settings: dict[str, object]) -> None:
    """These settings belong to the current network namespace, and not to the machine."""
    for name, value in settings.items():
        if (path := Path("/proc/sys/net", name)).exists():
            path.write_text(str(value))
