"""Mininet's own command line on a running network, with the controls of the live page."""

import shlex
import sys
import time
from dataclasses import replace

import numpy as np
from mininet.cli import CLI
from mininet.log import lg, setLogLevel
from mininet.node import Node

from fairwire.fairness import InputError, RunError
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.topologies.controls import State
from fairwire.topologies.units import format_alpha

from .steering import SteeredRun

COUNT_SECONDS = 2  # for which `rates` counts bytes


class Shell(CLI):
    """Reads and carries out the user's commands. Each `do_` method is one, and its docstring is its help."""

    def __init__(self, steered: SteeredRun) -> None:
        """Greet the user, and return only when the user has left the shell, as Mininet's `CLI` does."""
        self.steered = steered
        self.timeline = steered.network.config.timeline
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        for node, host in steered.network.hosts.items():
            number = self.timeline.graph.number[node]
            print(f"{node}: switch s{number + 1}, host {host} at {wire.address(number)}")
        print("The flows are running. Try `rates`, `alpha 2`, `h1 ping -c 3 h2` or `help`; `exit` ends it.")
        super().__init__(steered.network.net)

    @classmethod
    def initReadline(cls) -> None:
        """Switch on line editing, without the history file that Mininet would leave in the home folder."""
        import readline  # noqa: F401

    def waitForNode(self, node: Node) -> None:
        """Show what a host's command prints, until it ends. Only a terminal may type into it.

        Mininet would type a script's next lines into the command. At the script's end it would poll without
        a pause, and so take a whole processor from the links.
        """
        if self.isatty():
            super().waitForNode(node)
            return
        while node.waiting:
            print(node.monitor(), end="", flush=True)

    def do_alpha(self, arguments: str) -> None:
        """Show α, or give the flows a new one. Usage: alpha [VALUE]"""
        if arguments.strip():
            accepted = self._control("alpha", arguments)
            if not accepted:
                return
        print(f"α = {format_alpha(self.steered.state.alpha)}")

    def do_rule(self, arguments: str) -> None:
        """Show the rule, or change it. Usage: rule [NAME]"""
        if arguments.strip():
            accepted = self._control("rule", arguments)
            if not accepted:
                return
        print(self.steered.state.rule)

    def do_flow(self, arguments: str) -> None:
        """Usage: flow NAME start|stop"""
        self._control("flow", arguments)

    def do_capacity(self, arguments: str) -> None:
        """Shrink a link, or restore it, by the scenario's names. Usage: capacity NODE NODE RATE"""
        self._control("capacity", arguments)

    def do_iperf(self, _: str) -> None:
        """Mininet's own needs iperf 2, and ends it by name."""
        print("Use iperf3: `h2 iperf3 -s -1 &`, and then `h1 iperf3 -c h2` (add -u for UDP).")

    do_iperfudp = do_iperf

    def do_rates(self, _: str) -> None:
        """Count each flow's bytes for two seconds, and show its rate beside its optimum."""
        rates_mbps = self._measure_rates_mbps()
        try:
            self.steered.children.check()
            state = self._present_state()
            optimum = self.timeline.optimum_of(state.phase, state.alpha)
        except (InputError, RunError) as error:
            print(f"error: {error}")
            return
        for number, flow in enumerate(self.timeline.flows):
            if state.phase.sending[number]:
                rate = rates_mbps[number]
                optimal_rate = optimum.rates[number]
                print(f"{flow.name:<24} {rate:10.2f} Mbit/s, optimum {optimal_rate:.2f}")

    def _measure_rates_mbps(self) -> Array:
        """Wait for `COUNT_SECONDS`, and return the rate at which each flow's bytes arrived meanwhile."""
        before = self.steered.run.sample()
        time.sleep(COUNT_SECONDS)
        after = self.steered.run.sample()
        subflow_rates = after.rates_since(before)
        return self.timeline.subflows.total(subflow_rates) / 1e6

    def _control(self, name: str, arguments: str) -> bool:
        """Use one of the session's controls, and return whether that worked. If not, print why."""
        controls = self.steered.session.controls
        try:
            state = self._present_state()
            words = [name, *shlex.split(arguments)]
            new_state = controls.after(state, words)
            self.steered.follow(new_state)
        except (ValueError, RunError) as error:
            print(f"error: {error}")
            return False
        return True

    def _present_state(self) -> State:
        """Return the run's state, with the links that the user has taken down by Mininet's own command."""
        state = self.steered.state
        is_down = self.steered.run.counters.controller.down
        down_links = frozenset(np.flatnonzero(is_down).tolist())
        phase = self.timeline.change(state.phase, down=down_links)
        return replace(state, phase=phase)
