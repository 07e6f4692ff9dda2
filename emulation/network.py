"""The Mininet network.

Users' names are labels only: the k-th node in sorted order is switch sk, with host hk.
Stock Mininet spawns several processes for every interface, and only logs their failures. Here its
links are a plan, which a few batched commands carry out and check.
"""

import array
import fcntl
import math
import socket
import struct
from pathlib import Path
from typing import Any

import setuptools  # noqa: F401  (it supplies the distutils that Mininet imports)
from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.node import Node, OVSSwitch, RemoteController

from fairwire.controller import routes
from fairwire.fairness.errors import RunError
from fairwire.hosts import linux
from fairwire.protocol import wire

from .messages import Boot
from .processes import SCRATCH, Children, command
from .shaping import UNLIMITED, Shapers
from .switchd import Switchd, works

SIOCETHTOOL, ETHTOOL_STXCSUM = 0x8946, 0x17
CONTROLLER_PORTS = (6653, 6654)


class PlannedIntf(Intf):
    def config(self, **_: Any) -> None:
        pass

    def updateIP(self) -> str | None:
        return self.ip


class PlannedLink(Link):
    def makeIntfPair(self, *_: Any, **__: Any) -> None:
        pass


class ShellOnDemand(Node):
    """Only `fairwire shell` runs commands on a switch or a controller."""

    def startShell(self, mnopts: str | None = None) -> None:
        if self.params["interactive"]:
            super().startShell(mnopts)


class Switch(ShellOnDemand, OVSSwitch):
    def bridgeOpts(self) -> str:
        """The dummy datapath is the userspace one without a tap for each bridge, so it needs no tun."""
        return str(super().bridgeOpts()).replace("datapath_type=netdev", "datapath_type=dummy")

    def intfOpts(self, intf: Intf) -> str:
        return f"{super().intfOpts(intf)} -- set port {intf} qos={self.params['qos']}"


class Remote(ShellOnDemand, RemoteController):
    """Each run brings its own controller."""

    def checkListening(self) -> None:
        pass


class Network:
    def __init__(self, boot: Boot, children: Children) -> None:
        timeline, interactive, self.daemons = boot.timeline, boot.interactive, children
        graph, links = timeline.graph, timeline.scenario.links
        _quieten()
        command(["ip", "link", "set", "lo", "up"])
        has_netem = works("tc qdisc add dev lo root netem", "tc qdisc del dev lo root")
        tcp = boot.tcp or interactive
        self.switchd = Switchd(
            children, "userspace" if tcp and not has_netem and boot.datapath == "auto" else boot.datapath
        )
        self.switchd.outrank(len(set(timeline.sources)))
        impaired = [k for k, link in enumerate(links) if link.delay or link.loss]
        netem = bool(impaired) and has_netem
        self.impairment = "netem" if netem else "wirefilter" if impaired else None

        self.controller_port = CONTROLLER_PORTS[0]
        Mininet.inited = True  # or its `fixLimits` would write machine-wide settings
        self.net = net = Mininet(
            build=False, controller=None, switch=Switch, link=PlannedLink, intf=PlannedIntf
        )
        net.addController("c0", Remote, ip="127.0.0.1", port=self.controller_port, interactive=interactive)
        options = {
            "datapath": "kernel" if self.switchd.datapath == "kernel" else "user",
            "protocols": "OpenFlow13",
        }
        options |= {"batch": True, "qos": self.switchd.qos, "interactive": interactive}  # type: ignore[dict-item]
        switches = [
            net.addSwitch(f"s{k + 1}", dpid=f"{routes.dpid(k):x}", **options) for k in range(len(graph.nodes))
        ]
        ends = set(graph.nodes) if interactive else {node for flow in timeline.traffic for node in flow.ends}
        self.hosts = {node: net.addHost(f"h{graph.number[node] + 1}") for node in sorted(ends)}
        plan, devices = [], []
        for node, host in self.hosts.items():
            link = net.addLink(switches[graph.number[node]], host, routes.HOST_PORT, 0, addr2=wire.MAC)
            link.intf2.ip, link.intf2.prefixLen = wire.address(graph.number[node]), 8
            plan.append(
                f"link add {link.intf1} type veth peer name {link.intf2} address {wire.MAC} netns {host.pid}"
            )
        for k, spec in enumerate(links):
            link = net.addLink(
                *(switches[graph.tail[i]] for i in (2 * k, 2 * k + 1)),
                routes.port(2 * k),
                routes.port(2 * k + 1),
            )
            devices += [link.intf1.name, link.intf2.name]
            if self.impairment == "wirefilter" and (spec.delay or spec.loss):
                _wirefilter(children, devices[-2], devices[-1], spec.delay, spec.loss)
            else:
                plan.append(f"link add {link.intf1} type veth peer name {link.intf2}")
        plan += [f"link set {name} up" for switch in switches for name in switch.intfNames() if name != "lo"]
        command(["ip", "-batch", "-"], plan)
        for host in self.hosts.values():
            _configure(
                host,
                orphan=tcp and has_netem and self.switchd.datapath == "kernel",
                ecn=any(link.aqm for link in links),
            )
        for switch in switches:
            if not interactive:
                self.switchd.leave_out_tool_sockets(switch.name)
            switch.start(net.controllers)
        Switch.batchStartup(switches, run=lambda line, **_: command(line.replace('\\"', '"').split()))
        if errors := command(["ovs-vsctl", "--bare", "--columns=error", "list", "interface"]).strip():
            raise RunError(f"Open vSwitch cannot use an interface: {errors.splitlines()[0]}")
        self.shapers = Shapers(devices, links, boot.scale, netem)
        self.shapers.set(timeline.phases[0].capacity, timeline.phases[0].down)
        self.shapers.check()

    def next_controller_port(self) -> int:
        """Each controller listens on the other of two ports.

        A switch that has lost its controller waits up to 8 s between tries, whatever its max_backoff
        says, but tries a new address at once.
        """
        self.controller_port = sum(CONTROLLER_PORTS) - self.controller_port
        return self.controller_port

    def call_controller(self) -> None:
        """Point the switches at `controller_port`."""
        target = f'target="tcp:127.0.0.1:{self.controller_port}"'
        command(
            [
                "ovs-vsctl",
                *(word for s in self.net.switches for word in ("--", "set", "controller", s.name, target)),
            ]
        )


def _quieten() -> None:
    """These settings belong to the current network namespace, and not to the machine."""
    for setting in "ipv6/conf/all/disable_ipv6", "ipv6/conf/default/disable_ipv6", "ipv4/tcp_no_metrics_save":
        if (path := Path("/proc/sys/net", setting)).exists():
            path.write_text("1")


def _configure(host: Any, orphan: bool, ecn: bool) -> None:
    device = host.intf()
    with linux.network_of(host.pid), socket.socket(type=socket.SOCK_DGRAM) as sock:
        _quieten()
        # Timestamps without a random offset let the receiver see each segment's delay.
        # And a short round trip must not make TCP send 64 kB at once, as it would in a datacentre.
        for setting, value in ("tcp_timestamps", 2), ("tcp_tso_rtt_log", 0), ("tcp_ecn", int(ecn)):
            if (path := Path("/proc/sys/net/ipv4", setting)).exists():
                path.write_text(str(value))
        # With checksum offload, ping crosses the userspace switch but TCP and UDP do not.
        request = array.array("I", [ETHTOOL_STXCSUM, 0])
        fcntl.ioctl(sock, SIOCETHTOOL, struct.pack("16sP16x", device.name.encode(), request.buffer_info()[0]))
        lines = [
            "link set lo up",
            f"link set {device} up",
            f"address add {device.ip}/32 dev {device}",
            f"neighbour add {wire.GATEWAY} lladdr {wire.MAC} dev {device} nud permanent",
            f"route add 10.0.0.0/8 via {wire.GATEWAY} dev {device} onlink",
        ]
        command(["ip", "-batch", "-"], lines)
        if orphan:
            # On the kernel datapath a packet stays charged to its socket, so TCP Small Queues would hold the
            # sender back before any link's queue filled. netem releases each packet that it delays.
            command(f"tc qdisc add dev {device} root netem {UNLIMITED} delay 1us".split())


def _wirefilter(children: Children, near: str, far: str, delay: float, loss: float) -> None:
    """Two taps joined in userspace. wirefilter can open one tap itself, and reaches the other by a hub."""
    hub = SCRATCH / near
    children.spawn(f"vde_switch on {near}", ["vde_switch", "--hub", "--tap", near, "--sock", str(hub)])
    children.wait((hub / "ctl").exists, lambda: "vde_switch did not start")
    # It counts whole milliseconds, from the start of the one in which a packet came, so it can be one early.
    # One more on the way out is enough for a round trip, whose answer then comes as a millisecond starts.
    back = math.ceil(delay * 1e3 - 1e-9)
    settings = ["-d", f"LR{back + bool(delay)}", "-d", f"RL{back}", "-l", f"{loss * 100:.6f}"]
    children.spawn(f"wirefilter on {far}", ["wirefilter", "-v", f"{hub}:tap://{far}", *settings])
    taps = [Path("/sys/class/net", name) for name in (near, far)]
    children.wait(lambda: all(tap.exists() for tap in taps), lambda: "wirefilter did not start")
