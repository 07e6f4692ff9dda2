"""The Ryu app: it routes the flows, and in every round it turns the links' loads into prices for the hosts.

It only carries messages; `routes` and `prices` decide what they say. Its two subclasses, in `polling.py` and
`lock_step.py`, each have their own way to learn the loads and to time the rounds.
"""

import functools
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array, Paths
from fairwire.protocol.configs import ControllerConfig
from fairwire.protocol.counters import Clock, ControllerCounters, HarnessPipe
from fairwire.protocol.updates import ControllerUpdate, NewTotals, ToController, TransferBegan

from . import messages, packed, routes
from .loads import standing_seconds
from .prices import Pricer
from .ryu import DEAD_DISPATCHER, MAIN_DISPATCHER, EventBase, RyuApp, hub, ofp, ofp_event, set_ev_cls

WAIT_SECONDS = 0.005  # between looks at whether the run has begun
BEAT_SECONDS = 0.5


class EventRound(EventBase):
    """Time for a round. As an event, it keeps all the app's state in the handlers' thread."""


def fatal(handler: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """Ryu logs a handler's exception and goes on. Here it must end the run."""

    @functools.wraps(handler)
    def guarded(app: "PricingApp", event: Any) -> None:
        try:
            handler(app, event)
        except Exception as error:
            app.outcomes.put(error)

    return guarded


class PricingApp(RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(
        self,
        config: ControllerConfig,
        counters: ControllerCounters,
        line: HarnessPipe[ToController],
        clock: Clock,
        queued_bytes: Callable[[], Array],
        **contexts: Any,
    ) -> None:
        """`queued_bytes` gives the bytes in each link's queue, which OpenFlow has no message for."""
        super().__init__(**contexts)
        self.config = config
        self.graph = config.graph
        self.counters = counters
        self.line = line
        self.clock = clock
        self.queued_bytes = queued_bytes
        self.switches: dict[int, Any] = {}  # by node
        self.ready: set[int] = set()  # nodes whose entries are in place
        self.ports_down: set[int] = set()  # by link
        self.outcomes = hub.Queue()  # None for each round whose prices are out, or an error
        self.draw = random.Random(config.seed)
        self.new_transfer = np.zeros(len(self.graph.ends), bool)  # by link, since the last round
        self.update = ControllerUpdate(np.ones(len(self.graph.ends)))  # until the first have come
        self._make_pricers()
        self._route()
        self.apply_updates()

    def monitor(self, patience: float) -> None:
        """Play rounds for ever. This is the main thread, so its error ends the process."""
        while len(self.ready) < len(self.graph.nodes) or self.clock() < 0:
            self._outcome(WAIT_SECONDS)
        due = self.clock()
        while True:
            self.send_event(self.name, EventRound())
            waited = 0.0
            while not self._outcome(BEAT_SECONDS):
                waited += BEAT_SECONDS  # not by the clock, which runs on while the machine is suspended
                if waited >= patience:
                    raise RunError(self.why_silent(patience))
            due = self.wait_for_next_round(due)

    def wait_for_next_round(self, last_due: float) -> float:
        """Return when the next round may begin, with the time at which it was due."""
        raise NotImplementedError

    def why_silent(self, seconds: float) -> str:
        """The error for a round that has not ended in that time."""
        return f"the rule's link half hangs: it has taken {seconds:.0f} s"

    def on_connect(self, node: int) -> None:
        """A switch has been given its entries."""

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    @fatal
    def state_change(self, event: Any) -> None:
        """A switch that connects, for the first time or again, gets everything anew."""
        switch, node = event.datapath, node_of(event.datapath)
        if event.state == DEAD_DISPATCHER:
            if self.switches.get(node) is switch:
                del self.switches[node]
            return
        for port in list(switch.ports.values()):
            self._see_port(port)
        self.switches[node] = switch
        leaving = np.flatnonzero(self.graph.tail == node).tolist()
        for message in [
            *messages.reset(switch, leaving),
            *messages.changes(switch, set(), self.tables[node]),
        ]:
            switch.send_msg(message)
        switch.send_barrier()
        self.on_connect(node)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    @fatal
    def barrier_reply(self, event: Any) -> None:
        self.ready.add(node_of(event.msg.datapath))
        self.counters.switches_ready[0] = len(self.ready)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    @fatal
    def port_status(self, event: Any) -> None:
        self._see_port(event.msg.desc, deleted=event.msg.reason == ofp.OFPPR_DELETE)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    @fatal
    def error(self, event: Any) -> None:
        cause = ofp.ofp_error_code_to_str(event.msg.type, event.msg.code)
        raise RunError(f"switch {self.graph.nodes[node_of(event.msg.datapath)]!r} refused a message: {cause}")

    def apply_updates(self) -> None:
        """Take in what the harness has said, if anything."""
        for message in self.line.updates():
            match message:
                case TransferBegan():
                    self.new_transfer[list(self.routes[message.flow])] = True
                case NewTotals():
                    for pricer in self.pricers:
                        pricer.take_totals(message)
                case ControllerUpdate():
                    self.update = message
                    self._lay_out_prices()
                case ControllerConfig():
                    self.config = message
                    self._make_pricers()
                    self._lay_out_prices()

    def price(self, offered: Array, round_number: int) -> list[tuple[int, bytes]]:
        """From the traffic offered to each link, in the rules' unit, to the frames that tell each host."""
        capacity = self.update.capacity
        backlog = self.backlog()
        for pricer in self.pricers:
            pricer.step(offered / self.update.usable, backlog, self.new_transfer)
        self.new_transfer[:] = False
        self._count(offered / capacity)
        return self.frames(round_number)

    def backlog(self) -> Array:
        """The rounds of work that stand in each link's queue."""
        capacity = self.update.capacity * self.config.unit_bytes
        return standing_seconds(self.queued_bytes(), capacity) / self.config.round_seconds

    def frames(self, round_number: int) -> list[tuple[int, bytes]]:
        """The present prices as frames, each with its node."""
        return [frame for pricer in self.pricers for frame in pricer.frames(round_number)]

    def end_round(self, frames: list[tuple[int, bytes]]) -> None:
        """Send the frames, but for those that the scenario says are lost or late."""
        frames = [frame for frame in frames if self.draw.random() >= self.update.price_loss]
        if self.update.price_delay:
            hub.spawn_after(self.update.price_delay, self._send, frames)
        else:
            self._send(frames)
        self.outcomes.put(None)

    def _make_pricers(self) -> None:
        self.pricers = [Pricer(self.config, rule, self.update.capacity) for rule in self.config.rules]

    def _count(self, load: Array) -> None:
        counters = self.counters
        counters.load[:] = load
        counters.rounds[0] += 1
        counters.peak_load[self.update.phase] = np.fmax(counters.peak_load[self.update.phase], load.max())
        for shown in self.pricers[:1]:
            counters.price[:] = shown.price
            counters.log_shadow_price[:] = shown.half.log_shadow_price(shown.price)

    def _send(self, frames: list[tuple[int, bytes]]) -> None:
        for node, frame in frames:
            if switch := self.switches.get(node):
                switch.send(packed.packet_out(frame))

    def _see_port(self, port: Any, deleted: bool = False) -> None:
        """Route anew if this port's state has taken its link down, or brought it back."""
        if 0 <= (link := port.port_no - routes.port(0)) < len(self.graph.ends):
            down = deleted or port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
            before, old = self._down(), self.tables
            (self.ports_down.add if down else self.ports_down.discard)(link)
            if self._down() != before:
                self._route()
                for node, switch in self.switches.items():
                    for message in messages.changes(switch, old[node], self.tables[node]):
                        switch.send_msg(message)

    def _down(self) -> frozenset[int]:
        """A link is down both ways if either of its ports is."""
        return frozenset(way for link in self.ports_down for way in self.graph.both_ways(link))

    def _route(self) -> None:
        down = self._down()
        self.routes_by_flow = self.graph.routes_by_flow([flow.request for flow in self.config.routes], down)
        self.routes = [route for routes in self.routes_by_flow for route in routes]
        self.tables = routes.tables(self.config, self.routes_by_flow, down)
        self.paths = Paths.of(self.routes, len(self.graph.ends))
        self.counters.down[:] = [link in down for link in range(len(self.graph.ends))]
        self._lay_out_prices()

    def _lay_out_prices(self) -> None:
        for pricer in self.pricers:
            pricer.lay_out(self.routes_by_flow, self.update.capacity)

    def _outcome(self, seconds: float) -> bool:
        """Wait for a round to end. Raises what a handler raised."""
        self.line.beat()
        try:
            if error := self.outcomes.get(timeout=seconds):
                raise error
        except hub.QueueEmpty:
            return False
        return True


def node_of(switch: Any) -> int:
    """A switch's number among the scenario's nodes."""
    return int(switch.id or 0) - routes.dpid(0)
