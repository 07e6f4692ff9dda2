"""Mininet's own command line on a running network, with the controls of the live page."""

import shlex
import sys
import time
from dataclasses import replace

import numpy as np
from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from fairwire.fairness import InputError, RunError
from fairwire.protocol import wire
from fairwire.topologies.controls import State
from fairwire.topologies.units import format_alpha

from .steering import Steered

COUNT_SECONDS = 2


class Shell(CLI):
    def __init__(self, steered: Steered) -> None:
        self.steered, self.timeline = steered, steered.boot.timeline
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        for node, host in steered.network.hosts.items():
            number = self.timeline.graph.number[node]
            print(f"{node}: switch s{number + 1}, host {host} at {wire.address(number)}")
        print("The flows are running. Try `rates`, `alpha 2`, `h1 ping -c 3 h2` or `help`; `exit` ends it.")
        super().__init__(steered.network.net)

    @classmethod
    def initReadline(cls) -> None:
        """Line editing, without the history file that Mininet would leave in the home folder."""
        import readline  # noqa: F401

    def preloop(self) -> None:
        """Keep a script's next lines from being typed into a running command."""
        self.inputFile = not sys.stdin.isatty()

    def do_alpha(self, line: str) -> None:
        """Show α, or give the flows a new one. Usage: alpha [VALUE]"""
        if not line.strip() or self._control("alpha", line):
            print(f"α = {format_alpha(self.steered.state.alpha)}")

    def do_rule(self, line: str) -> None:
        """Show the rule, or change it. Usage: rule [NAME]"""
        if not line.strip() or self._control("rule", line):
            print(self.steered.state.rule)

    def do_flow(self, line: str) -> None:
        """Usage: flow NAME start|stop"""
        self._control("flow", line)

    def do_capacity(self, line: str) -> None:
        """Shrink a link, or restore it, by the scenario's names. Usage: capacity NODE NODE RATE"""
        self._control("capacity", line)

    def do_iperf(self, _: str) -> None:
        """Mininet's own needs iperf 2, and ends it by name."""
        print("Use iperf3: `h2 iperf3 -s -1 &`, and then `h1 iperf3 -c h2` (add -u for UDP).")

    do_iperfudp = do_iperf

    def do_rates(self, _: str) -> None:
        """Count each flow's bytes for two seconds, and show its rate beside its optimum."""
        before = self.steered.run.sample()
        time.sleep(COUNT_SECONDS)
        rates = self.timeline.subflows.total(self.steered.run.sample().rates_since(before)) / 1e6
        try:
            self.steered.children.check()
            best = self.timeline.target((state := self._state()).phase, state.alpha).rates
        except (InputError, RunError) as error:
            print(f"error: {error}")
            return
        for j, flow in enumerate(self.timeline.flows):
            if state.phase.sending[j]:
                print(f"{flow.name:<24} {rates[j]:10.2f} Mbit/s, optimum {best[j]:.2f}")

    def _control(self, name: str, line: str) -> bool:
        try:
            self.steered.follow(
                self.steered.session.controls.after(self._state(), [name, *shlex.split(line)])
            )
        except (ValueError, RunError) as error:
            print(f"error: {error}")
            return False
        return True

    def _state(self) -> State:
        """With the links that the user has taken down by Mininet's own command."""
        state, down = self.steered.state, np.flatnonzero(self.steered.run.board.controller.down)
        return replace(state, phase=self.timeline.change(state.phase, down=frozenset(down.tolist())))
