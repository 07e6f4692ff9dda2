"""`--pcap`: a tcpdump on each host."""

import signal
from pathlib import Path

from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.protocol.wire import MAX_FRAME

from .network import Network
from .processes import Children

TCPDUMP = ["tcpdump", "-Z", "root", "--immediate-mode", "-s", str(MAX_FRAME), "-w", "-"]


def start_captures(network: Network, children: Children, folder: Path) -> None:
    for name, host in zip(_names(network), network.hosts.values(), strict=True):
        try:
            with (folder / f"{host}.pcap").open("xb") as file, linux.network_of(host.pid):
                children.spawn(name, [*TCPDUMP, "-i", host.intf().name], file)
        except OSError as error:
            raise RunError(f"cannot save a capture in {folder}: {error.strerror}") from None
    children.wait(
        lambda: all("listening" in children.said(name) for name in _names(network)), lambda: "tcpdump hangs"
    )


def end_captures(network: Network, children: Children) -> None:
    """Gently, so that each writes out what it holds."""
    children.end(*_names(network), how=signal.SIGTERM)


def _names(network: Network) -> list[str]:
    return [f"tcpdump on {host}" for host in network.hosts.values()]
