"""Mininet's own command line on a running network, with two more commands."""

import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np
from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from fairwire.fairness import InputError, RunError
from fairwire.protocol import wire
from fairwire.topologies.timeline import Phase
from fairwire.topologies.units import format_alpha, parse_alpha

from .messages import Boot, Script
from .network import Network
from .processes import Children
from .run import Run

COUNT_SECONDS = 2


class Shell(CLI):
    def __init__(self, boot: Boot, network: Network, script: Script) -> None:
        self.boot, self.network = boot, network
        self.children = Children(boot.patience)
        self._begin(script)
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        for node, host in network.hosts.items():
            number = boot.timeline.graph.number[node]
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
                self._begin(
                    _with_alpha(
                        replace(self.live.script, phases=[(self._phase(), np.inf)]), parse_alpha(line)
                    )
                )
            print(f"α = {format_alpha(self.live.script.alpha)}")
        except (InputError, RunError) as error:
            print(f"error: {error}")

    def do_iperf(self, _: str) -> None:
        """Mininet's own needs iperf 2, and ends it by name."""
        print("Use iperf3: `h2 iperf3 -s -1 &`, and then `h1 iperf3 -c h2` (add -u for UDP).")

    do_iperfudp = do_iperf

    def do_rates(self, _: str) -> None:
        """Count each flow's bytes for two seconds, and show its rate beside its optimum."""
        timeline, total = self.boot.timeline, self.live.board.receiver.total
        before, start = total.copy(), time.monotonic()
        time.sleep(COUNT_SECONDS)
        rates = (total - before) * 8 * self.boot.scale / 1e6 / (time.monotonic() - start)
        try:
            self.children.check()
            best = timeline.target(phase := self._phase(), self.live.script.alpha).rates
        except (InputError, RunError) as error:
            print(f"error: {error}")
            return
        for j, flow in enumerate(timeline.flows):
            if phase.sending[j]:
                print(f"{flow.name:<24} {rates[j]:10.2f} Mbit/s, optimum {best[j]:.2f}")

    def _phase(self) -> Phase:
        """The present state, with the links that the user has taken down."""
        down = frozenset(np.flatnonzero(self.live.board.controller.down).tolist())
        return self.boot.timeline.change(self.live.phase, down=down)

    def _begin(self, script: Script) -> None:
        self.children.__exit__()
        self.live = Run(self.boot, self.network, script, self.children)
        self.live.start()


def _with_alpha(script: Script, alpha: float) -> Script:
    """Raises InputError if a rule does not cover `alpha`."""

    def changed(brief: Any) -> Any:
        return replace(brief, rules=tuple(replace(rule, alpha=alpha) for rule in brief.rules))

    for rule in (controller := changed(script.controller)).rules:
        rule.make()
    agents = {node: changed(brief) for node, brief in script.agents.items()}
    return replace(script, alpha=alpha, controller=controller, agents=agents)
