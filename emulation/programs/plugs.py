"""Join a program's network namespace to its node's host, and see whether a server listens in it."""

from pathlib import Path
from typing import NamedTuple

from fairwire.hosts import linux
from fairwire.protocol import wire

from .. import hosts
from ..messages import NetworkConfig
from ..processes import ip_batch, tc_batch, works

FIRST_RATE = "1mbit"  # of a shaper, until the first prices come
# The tables of /proc/net, each with the state that a socket has in it while it waits for a client.
WAITING_STATES = {"tcp": "0A", "tcp6": "0A", "udp": "07", "udp6": "07"}
# How those tables write ::1, and the last digits of any address in 127.0.0.0/24.
IPV6_LOOPBACK = "0" * 24 + "01000000"
IPV4_LOOPBACK_END = "00007F"


class Plug(NamedTuple):
    """Describes the link between a program and its host."""

    program_pid: int  # of a process in the program's network namespace
    host_pid: int
    address: str
    peer_address: str  # of the flow's other program, which is all that this one can reach

    @property
    def host_device(self) -> str:
        """Return the name of the host's interface to the program."""
        return f"to{self.address}"

    def plug_in(self, network_config: NetworkConfig, tcp_algorithm: str) -> None:
        """Make the link, and have the host pass the program's packets on in both directions."""
        device = wire.PROGRAM_DEVICE
        with linux.network_of(self.host_pid):
            hosts.write_settings({"ipv4/ip_forward": 1})
            # One segment at a time keeps a shaper's output smooth.
            peer = f"peer name {device} address {wire.MAC} gso_max_segs 1 netns {self.program_pid}"
            ip_batch(
                [
                    f"link add {self.host_device} address {wire.MAC} type veth {peer}",
                    f"link set {self.host_device} up",
                    f"route add {self.address}/32 dev {self.host_device}",
                    f"neighbour add {self.address} lladdr {wire.MAC} dev {self.host_device} nud permanent",
                ]
            )

        route = f"via {wire.GATEWAY} dev {device} onlink initrwnd {hosts.FIRST_RECEIVE_WINDOW}"
        if tcp_algorithm:
            route += f" congctl {tcp_algorithm}"
        with linux.network_of(self.program_pid):
            hosts.prepare(device, network_config)
            hosts.write_settings({"ipv4/ip_unprivileged_port_start": 0})
            ip_batch(
                [
                    "link set lo up",
                    f"link set {device} up",
                    f"address add {self.address}/32 dev {device}",
                    f"neighbour add {wire.GATEWAY} lladdr {wire.MAC} dev {device} nud permanent",
                    f"route add {self.peer_address}/32 {route}",
                ]
            )

    def add_shaper(self) -> None:
        """Put a shaper on the program's interface, whose rate its agent will set."""
        with linux.network_of(self.program_pid):
            tc_batch(
                [
                    f"qdisc add dev {wire.PROGRAM_DEVICE} root handle 1: htb default 1",
                    f"class add dev {wire.PROGRAM_DEVICE} parent 1: classid 1:1 htb rate {FIRST_RATE}",
                ]
            )

    def unplug(self) -> None:
        """Remove the link. A dead program's connections would otherwise go on sending into the next run."""
        with linux.network_of(self.host_pid):
            works(f"ip link del {self.host_device}")

    def listening_addresses(self) -> list[str]:
        """Return the local address of each socket that waits for a client, as /proc/net writes it."""
        addresses = []
        for name, waiting_state in WAITING_STATES.items():
            table = Path(f"/proc/{self.program_pid}/net/{name}")
            rows = table.read_text().splitlines()[1:] if table.exists() else []
            for row in rows:
                _slot, local, _remote, state, *_ = row.split()
                if state == waiting_state:
                    addresses.append(local.partition(":")[0])
        return addresses


def is_loopback(address: str) -> bool:
    """Tell whether an address of /proc/net is one that no other host can reach."""
    return address == IPV6_LOOPBACK or address.endswith(IPV4_LOOPBACK_END)
