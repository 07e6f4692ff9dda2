"""One run's processes on a booted network. They are new, so no state comes from the run before."""

from pathlib import Path

import numpy as np

from fairwire.controller import ryu
from fairwire.controller.lock_step import LockStepApp
from fairwire.controller.polling import PollingApp
from fairwire.hosts import linux
from fairwire.hosts.agent import Agent
from fairwire.hosts.receiver import receive
from fairwire.protocol.counters import Sample
from fairwire.protocol.updates import (
    ControllerUpdate,
    LastWindow,
    NewTotals,
    NewTransfer,
    ToAgent,
    TransferBegan,
)
from fairwire.topologies.timeline import Phase

from . import priority
from .captures import start_captures
from .messages import NetworkConfig, RunConfig
from .network import Network
from .processes import ChildPipe, Children
from .queues import QueueReader
from .shared_counters import SharedCounters
from .throttle import Throttle

CONTROLLER = "the controller"
RECEIVER = "the receiver"
LEAD_SECONDS = 0.1  # for every process to see that the clock is set


class Run:
    def __init__(self, boot: NetworkConfig, network: Network, script: RunConfig, children: Children) -> None:
        self.boot, self.network, self.script, self.children = boot, network, script, children
        self.board, self.phase = SharedCounters(script, boot.stall_seconds), script.phases[0][0]
        self.phase_number = 0
        self._controller_is_new = False
        self.totals: NewTotals | None = None  # if they have changed since the start
        self.throttle = Throttle()

    def start(self, captures: Path | None = None) -> None:
        """Start everything, prove each path with a UDP packet, and set the clock going."""
        board, network, children = self.board, self.network, self.children
        network.shapers.empty(self.phase.capacity, self.phase.down)
        children.fork("the clock", "fw-clock", board.clock.tick)
        self._start_receiver()
        self._start_controller()
        children.wait(self._switches_are_ready, lambda: "some switches did not reach the controller")
        for node in self.script.agents:
            self._start_agent(node)
        children.wait(
            lambda: not self._unproven(),
            lambda: f"no UDP packet crossed the path of {self.boot.timeline.label(self._unproven()[0])}",
        )
        network.switchd.widen()
        if captures:
            start_captures(network, children, captures)
        network.daemons.promote(priority.SWITCH)
        self._promote_roles()
        priority.promote(0, priority.ROLE)
        board.clock.start(LEAD_SECONDS)

    def enter(self, phase: Phase, number: int = 0) -> None:
        """Make a phase's changes, and tell each role the part that concerns it."""
        script, counters = self.script, self.board.controller
        before, self.phase = self.phase, phase
        self.phase_number = number
        self.instruct_controller()
        for node in script.agents:
            if node in phase.dead | phase.restarted:
                self.children.end(_agent(node))
                self.board.agents[node].chosen[:] = 0
                if node not in phase.dead:
                    self._start_agent(node)
            elif (update := script.for_agent(node, phase)).scramble or update != script.for_agent(
                node, before
            ):
                self.tell_agent(node, update)
        self.network.shapers.set(phase.capacity, phase.down)
        if phase.controller_restarted or not phase.controller:
            self.children.end(CONTROLLER)
            counters.load[:] = counters.price[:] = counters.log_shadow_price[:] = np.nan
            if phase.controller:
                counters.switches_ready[0] = 0
                self._controller_is_new = True
                self._start_controller()
        if (phase.restarted or phase.controller_restarted) and priority.is_promoted(0):
            self._promote_roles()

    def check(self) -> None:
        """Fail if a process has died or hangs."""
        self.network.daemons.check()
        self.children.check()
        # A restarted controller makes threads for each switch that connects, and they start without priority.
        if self._controller_is_new and self._switches_are_ready():
            self._controller_is_new = False
            if priority.is_promoted(0):
                self._promote_roles()

    def take_rules(self, script: RunConfig) -> None:
        """Go on with a script that differs only in its rules."""
        self.script = script
        self.children.tell(CONTROLLER, script.controller)
        for node, config in script.agents.items():
            self.tell_agent(node, config)

    def tell_totals(self, totals: NewTotals) -> None:
        self.totals = totals
        self.children.tell(CONTROLLER, totals)
        for node in self.script.agents:
            self.tell_agent(node, totals)

    def begin_transfer(self, node: str, transfer: NewTransfer) -> None:
        self.tell_agent(node, transfer)
        self.children.tell(CONTROLLER, TransferBegan(transfer.flow))

    def measure_in(self, start: float, end: float) -> None:
        """Set the end of a run that had no set length."""
        self.children.tell(RECEIVER, LastWindow(start, end))

    def tell_agent(self, node: str, message: ToAgent) -> None:
        self.children.tell(_agent(node), message)

    def instruct_controller(self) -> None:
        self.children.tell(CONTROLLER, self._controller_update())

    def sample(self) -> Sample:
        counters, shapers = self.board.controller, self.network.shapers
        snapshot = self.board.receiver.snapshot.copy()
        return Sample(
            time=self.board.clock(),
            stalled=self.board.clock.stalled,
            round=int(counters.rounds[0]),
            chosen=self.board.by_flow("chosen") * self.script.unit,
            load=counters.load.copy(),
            price=counters.price.copy(),
            log_shadow_price=counters.log_shadow_price.copy(),
            queue=shapers.queues.read().bytes / shapers.rates,
            received=snapshot[1:] * 8 * self.boot.scale,
            received_at=float(snapshot[0]),
            rtt=self.board.by_flow("rtt") if self.boot.tcp else None,
            window=self.board.by_flow("window") if self.boot.tcp else None,
        )

    def _switches_are_ready(self) -> bool:
        return bool(self.board.controller.switches_ready[0] == len(self.boot.timeline.graph.nodes))

    def _promote_roles(self) -> None:
        """Lock step takes all the time that it is given and needs no punctuality, so its controller waits."""
        self.children.promote(priority.ROLE, but=CONTROLLER if self.script.controller.declared else "")

    def _unproven(self) -> list[int]:
        self.board.pass_on_probes()
        subflows = np.array(list(map(bool, self.phase.routes))) > self.board.receiver.probed
        return self.script.receiver.owner[subflows].tolist()

    def _start_receiver(self) -> None:
        pids = {node: host.pid for node, host in self.network.hosts.items()}

        def work(line: ChildPipe) -> None:
            receive(self.script.receiver, pids, self.board.receiver, self.board.clock, line)

        self.children.fork(RECEIVER, "fw-receiver", work)

    def _start_agent(self, node: str) -> None:
        def work(line: ChildPipe) -> None:
            linux.enter_network(self.network.hosts[node].pid)
            Agent(self.script.agents[node], self.board.agents[node], self.board.clock, line).run()

        self.children.fork(_agent(node), "fw-agent", work, self.script.for_agent(node, self.phase))
        if self.totals:
            self.tell_agent(node, self.totals)

    def _controller_update(self) -> ControllerUpdate:
        return self.script.for_controller(self.phase, self.phase_number, self.throttle.usable)

    def _start_controller(self) -> None:
        port = self.network.next_controller_port()

        def work(line: ChildPipe) -> None:
            queues = QueueReader(self.network.shapers.queue_devices)
            controller = ryu.launch(
                LockStepApp if self.script.controller.declared else PollingApp,
                port,
                config=self.script.controller,
                counters=self.board.controller,
                line=line,
                clock=self.board.clock,
                queued_bytes=lambda: queues.read().bytes,
            )
            controller.monitor(self.boot.patience)

        self.children.fork(CONTROLLER, "fw-controller", work, self._controller_update())
        if self.totals:
            self.children.tell(CONTROLLER, self.totals)
        listening = f":{port:04X} 00000000:0000 0A"
        self.children.wait(
            lambda: listening in Path("/proc/net/tcp").read_text(), lambda: "the controller did not start"
        )
        self.network.call_controller()


def _agent(node: str) -> str:
    return f"the agent at {node!r}"
