"""Mininet's own command line on a running network, with two more commands."""

import sys
import time
from dataclasses import replace
from typing import Any

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from fairwire.fairness import InputError, RunError, optimum
from fairwire.hosts import wire
from fairwire.hosts.job import Job
from fairwire.topologies.units import format_alpha, parse_alpha

from .messages import Boot
from .network import Network
from .processes import Children
from .run import Run


class Shell(CLI):
    def __init__(self, boot: Boot, network: Network, api: Any, job: Job) -> None:
        self.boot, self.network, self.api = boot, network, api
        self.children = Children(boot.patience)
        self._begin(job)
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        for node, host in network.hosts.items():
            number = job.timeline.graph.number[node]
            print(f"{node}: switch s{number + 1}, host {host} at {wire.address(number)}")
        print("The flows are running. Try `rates`, `alpha 2`, `h1 ping -c 3 h2` or `help`; `exit` ends it.")
        super().__init__(network.net)

    @classmethod
    def initReadline(cls) -> None:
        """Line editing, without the history file that Mininet would leave in the home folder."""
        import readline  # noqa: F401

    def preloop(self) -> None:
        self.inputFile = (
            not sys.stdin.isatty()
        )  # or a script's next lines would be typed into a running command

    def do_alpha(self, line: str) -> None:
        """Show α, or give the flows a new one. Usage: alpha [VALUE]"""
        try:
            if line.strip():
                job = replace(self.live.job, alpha=parse_alpha(line))
                job.rule()
                self._begin(job)
            print(f"α = {format_alpha(self.live.job.alpha)}")
        except (InputError, RunError) as error:
            print(f"error: {error}")

    def do_iperf(self, _: str) -> None:
        """Mininet's own needs iperf 2, and ends it by name."""
        print("Use iperf3: `h2 iperf3 -s -1 &`, and then `h1 iperf3 -c h2` (add -u for UDP).")

    do_iperfudp = do_iperf

    def do_rates(self, _: str) -> None:
        """Count each flow's bytes for two seconds, and show its rate beside its optimum."""
        job, board = self.live.job, self.live.board
        phase = job.phases[0][0]
        before, start = board.total.copy(), time.monotonic()
        time.sleep(2)
        rates = (board.total - before) * 8 * job.scale / 1e6 / (time.monotonic() - start)
        sending = [(flow.name, rates[j]) for j, flow in enumerate(job.timeline.flows) if phase.active[j]]
        try:
            self.children.check()
            best: Any = optimum(job.timeline.problem(phase), job.alpha).rates if sending else []
        except RunError as error:
            print(f"error: {error}")
            return
        for (name, rate), optimal in zip(sending, best, strict=True):
            print(f"{name:<24} {rate:10.2f} Mbit/s, optimum {optimal:.2f}")

    def _begin(self, job: Job) -> None:
        self.children.__exit__()
        self.live = Run(self.boot, self.network, self.api, job, self.children)
        self.live.start()
