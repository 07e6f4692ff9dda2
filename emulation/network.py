"""The Mininet network.

Users' names are labels only: the k-th node in sorted order is switch sk, with host hk.
Stock Mininet spawns several processes for every interface, and only logs their failures. Here its
links are a plan, which a few batched commands carry out and check.
"""

import math
from typing import Any

import setuptools  # noqa: F401  (it supplies the distutils that Mininet imports)
from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.node import Node, OVSSwitch, RemoteController

from fairwire.controller import routes
from fairwire.fairness.errors import RunError
from fairwire.protocol import wire

from . import hosts, machine
from .delays import start_wirefilter
from .messages import NetworkConfig
from .processes import Children, command
from .shaping import Shapers, detach_queues
from .switchd import Switchd, interface_drops, works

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
    def __init__(self, boot: NetworkConfig, children: Children) -> None:
        timeline, interactive, self.daemons = boot.timeline, boot.interactive, children
        graph, links = timeline.graph, timeline.scenario.links
        hosts.quieten()
        command(["ip", "link", "set", "lo", "up"])
        has_netem = works("tc qdisc add dev lo root netem", "tc qdisc del dev lo root")
        tcp = boot.tcp or interactive
        self.switchd = Switchd(
            children, "userspace" if tcp and not has_netem and boot.datapath == "auto" else boot.datapath
        )
        self.switchd.outrank(len(set(timeline.sources)))
        impaired = [link for link in links if link.loss or machine.noticeable(link.delay * boot.dilation)]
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
        self._taps: list[str] = []
        for node, host in self.hosts.items():
            link = net.addLink(switches[graph.number[node]], host, routes.HOST_PORT, 0, addr2=wire.MAC)
            link.intf2.ip, link.intf2.prefixLen = wire.address(graph.number[node]), 8
            plan.append(
                f"link add {link.intf1} type veth peer name {link.intf2} address {wire.MAC} netns {host.pid}"
            )
        for spec in links:
            forward, backward = graph.both_ways(graph.index[spec.source, spec.target])
            link = net.addLink(
                switches[graph.tail[forward]],
                switches[graph.tail[backward]],
                routes.port(forward),
                routes.port(backward),
            )
            devices += [link.intf1.name, link.intf2.name]
            if self.impairment == "wirefilter" and (
                spec.loss or machine.noticeable(spec.delay * boot.dilation)
            ):
                plan += start_wirefilter(children, devices[-2], devices[-1], spec, boot.dilation)
                self._taps += devices[-2:]
            else:
                plan.append(f"link add {link.intf1} type veth peer name {link.intf2}")
        plan += [f"link set {name} up" for switch in switches for name in switch.intfNames() if name != "lo"]
        command(["ip", "-batch", "-"], plan)
        for host in self.hosts.values():
            hosts.configure(host, boot, orphan=tcp and has_netem and self.switchd.datapath == "kernel")
        for switch in switches:
            if not interactive:
                self.switchd.leave_out_tool_sockets(switch.name)
            switch.start(net.controllers)
        Switch.batchStartup(switches, run=lambda line, **_: command(line.replace('\\"', '"').split()))
        if errors := command(["ovs-vsctl", "--bare", "--columns=error", "list", "interface"]).strip():
            raise RunError(f"Open vSwitch cannot use an interface: {errors.splitlines()[0]}")
        # Detaching costs the switch a sixth of its speed.
        detach = self.switchd.datapath == "userspace" and not boot.at_ceiling
        queue_devices = detach_queues(devices) if detach else devices
        self.shapers = Shapers(devices, queue_devices, boot, netem)
        self.shapers.set(timeline.phases[0].capacity, timeline.phases[0].down)
        self.shapers.check()

    def stray_drops(self) -> int:
        """Frames that the switch or a delay line was too slow to take in, so far."""
        return self.switchd.drops() + (interface_drops(self._taps) if self._taps else 0)

    def shared_queue_bytes(self) -> float:
        """What all queues can hold together, if they count against the switch's socket."""
        if self.switchd.datapath == "kernel" or self.shapers.queue_devices != self.shapers.devices:
            return math.inf
        return self.switchd.send_buffer_frames() * wire.MAX_FRAME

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
