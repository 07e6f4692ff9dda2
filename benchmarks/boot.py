"""Booting and removing 50 switches and 50 hosts, against stock Mininet with TCLink. Run as root.

Both sides start a new Python and a private Open vSwitch in namespaces of their own.
"""

import os
import subprocess
import sys
import time
from functools import partial

SWITCHES = 50


def stock() -> None:
    import setuptools  # noqa: F401
    from mininet.link import TCLink
    from mininet.net import Mininet
    from mininet.node import OVSSwitch
    from mininet.topo import LinearTopo

    from fairwire.emulation.processes import SCRATCH, Children, command
    from fairwire.emulation.switchd import Switchd

    assert os.getpid() == 1, "only in namespaces of its own"
    command(["mount", "-n", "-t", "sysfs", "sysfs", "/sys"])
    command(["mount", "-n", "-t", "tmpfs", "tmpfs", str(SCRATCH)])
    datapath = Switchd(Children(30), "auto").datapath
    Mininet.inited = True  # leave the machine's settings alone
    switch = partial(OVSSwitch, datapath="kernel" if datapath == "kernel" else "user")
    net = Mininet(LinearTopo(SWITCHES), switch, controller=None, link=partial(TCLink, bw=10))
    net.start()
    net.stop()


def compare() -> None:
    from fairwire.emulation.machine import isolation
    from fairwire.emulation.messages import NetworkConfig
    from fairwire.emulation.testbed import Testbed
    from fairwire.topologies import load
    from fairwire.topologies.kinds import make_timeline

    start = time.perf_counter()
    with Testbed(NetworkConfig(make_timeline(load(f"parking-lot,hops={SWITCHES - 1}")))):
        pass
    ours = time.perf_counter() - start
    time.sleep(5)  # the kernel clears a namespace in the background
    start = time.perf_counter()
    subprocess.run([*isolation(), sys.executable, __file__, "stock"], check=True, capture_output=True)
    theirs = time.perf_counter() - start
    print(f"fairwire {ours:.1f} s, stock Mininet {theirs:.1f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    stock() if sys.argv[1:] == ["stock"] else compare()
