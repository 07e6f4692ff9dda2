import json
from pathlib import Path

import pytest

from fairwire.fairness import InputError
from fairwire.topologies import load
from fairwire.topologies.kinds import make_timeline

HEAD = """
import os, sys
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import Node
"""


def script(body, name="net.py", **options):
    notes = []
    Path(name).write_text(HEAD + body)
    return load(custom=name, note=notes.append, **options), " ".join(notes)


def test_a_script_is_stopped_at_start_and_runs_no_command():
    Path("folder").mkdir()
    Path("folder/beside.py").write_text("BW = 6")
    scenario, notes = script(
        """
from beside import BW
class Router(Node): ...
class Slow(TCLink):
    def __init__(self, *ends, **options):
        super().__init__(*ends, **{**options, "bw": 3, "delay": "7ms"})
if __name__ == "__main__":
    os.system("touch ran")
    net = Mininet(link=TCLink)
    a, b, gate = net.addHost("a"), net.addHost("b"), net.addHost("gate", cls=Router)
    a.cmd("touch ran")
    net.addLink(a, gate, bw=int(sys.argv[1]) if len(sys.argv) > 1 else BW)
    net.addLink(gate, b, cls=Slow)
    net.start()
    open("ran", "w")
""",
        "folder/net.py",
    )
    assert [(link.capacity, link.delay) for link in scenario.links] == [(6e6, 0), (3e6, 0.007)]
    assert [flow.name for flow in scenario.flows] == ["a>b", "b>a"]
    assert "Shell commands ignored: 1." in notes
    assert not list(Path().rglob("ran"))


def test_unshaped_directions_limit_nothing():
    Path("flows.csv").write_text("name,from,to\nfar,a,b\nnear,a,s1\nback,b,a\n")
    scenario, notes = script(
        """
net = Mininet(link=TCLink)
a, b, s = net.addHost("a"), net.addHost("b"), net.addSwitch("s1")
net.addLink(a, s)
net.addLink(s, b, params1={"bw": 4})
""",
        flows="flows.csv",
    )
    timeline = make_timeline(scenario)
    assert timeline.optimum_of(timeline.phases[0], 1).rates == pytest.approx([4, 40, 40])
    assert "commands" not in notes


def test_what_a_script_prints_is_kept_from_the_json(cli):
    Path("net.py").write_text(
        HEAD
        + "print('hello')\nnet = Mininet(link=TCLink)\nnet.addLink(net.addHost('a'), net.addHost('b'), bw=2)"
    )
    said = cli("optimum", "--custom", "net.py", "--json")
    assert json.loads(said.out)["throughput_mbps"] == pytest.approx(4)
    assert "hello" in said.err


def test_python_2_is_named():
    with pytest.raises(InputError, match="Python 2"):
        script("print 'hello'")


WITH_A_DEFAULT = """
from mininet.topo import Topo
class Pair(Topo):
    def build(self, bw=1000):
        self.addLink(self.addHost("a"), self.addHost("b"), bw=bw)
if __name__ == "__main__":
    {}
    Mininet(Pair(bw=speed), link=TCLink).start()
"""


@pytest.mark.parametrize(
    ("main", "cause"),
    [
        ("import argparse as a; p = a.ArgumentParser(); p.add_argument('speed'); p.parse_args()", "speed"),
        ("speed = float(sys.argv[1])", "FAIRWIRE_ARGS"),
        ("from lab_settings import speed", "lab_settings"),
    ],
)
def test_a_main_part_that_lacks_an_argument_or_a_module_is_refused(main, cause):
    with pytest.raises(InputError, match=f"{cause}.*--topo Pair"):
        script(WITH_A_DEFAULT.format(main))


def test_any_other_failure_of_the_main_part_is_noted():
    scenario, notes = script(WITH_A_DEFAULT.format("speed = 1 / 0"))
    assert scenario.links[0].capacity == 1e9
    assert "main part failed" in notes and "ZeroDivisionError" in notes


def test_shaping_by_a_command_or_after_the_start_is_quoted():
    scenario, notes = script(
        """
net = Mininet(link=TCLink)
a, b = net.addHost("a"), net.addHost("b")
link = net.addLink(a, b, bw=50)
link.intf1.config(bw=40)
a.cmd("tc qdisc add dev a-eth0 root tbf rate 3mbit")
# a.cmd("tc qdisc add dev a-eth0 root tbf rate 4mbit")
a.cmd("tc qdisc show")
net.start()
link.intf1.config(bw=7)
"""
    )
    assert scenario.links[0].capacity == 40e6
    assert notes.count("changes a link") == 2
    assert "rate 3mbit" in notes and "config(bw=7)" in notes
