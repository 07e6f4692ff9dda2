"""The Ryu app: it routes the flows, polls a meter on each link every round, and sends out the prices.

It only carries messages. `routes`, `loads` and `prices` decide what they say.
"""

import functools
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.fairness.paths import Array
from fairwire.protocol.briefs import ControllerBrief
from fairwire.protocol.counters import Clock, ControllerCounters, Line
from fairwire.protocol.orders import ControllerOrders, ToController

from . import messages, packed, routes
from .loads import Meters, standing_rounds
from .prices import Pricer
from .ryu import DEAD_DISPATCHER, MAIN_DISPATCHER, EventBase, RyuApp, hub, ofp, ofp_event, set_ev_cls

WAIT_SECONDS = 0.005  # between looks at whether the run has begun
BEAT_SECONDS = 0.5
LEAST_REST = 0.25  # of a round, after one that ran late


class EventRound(EventBase):
    """Time to poll. As an event, it keeps all the app's state in the handlers' thread."""


def fatal(handler: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """Ryu logs a handler's exception and goes on. Here it must end the run."""

    @functools.wraps(handler)
    def guarded(app: "Fairwire", event: Any) -> None:
        try:
            handler(app, event)
        except Exception as error:
            app.outcomes.put(error)

    return guarded


class Fairwire(RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(
        self,
        brief: ControllerBrief,
        counters: ControllerCounters,
        line: Line[ToController],
        backlog: Callable[[], Array],
        **contexts: Any,
    ) -> None:
        """`backlog` gives the bytes in each link's queue, which OpenFlow has no message for."""
        super().__init__(**contexts)
        self.backlog = backlog
        self.brief, self.graph, self.counters, self.line = brief, brief.graph, counters, line
        self._obey()
        self.meters = Meters(len(self.graph.ends), brief.round_seconds)
        self._make_pricers()
        self.switches: dict[int, Any] = {}  # by node
        self.ready: set[int] = set()  # nodes whose entries are in place
        self.polled: set[int] = set()  # nodes that a flow has left
        self.asked: set[int] = set()  # those that have yet to answer in this round
        self.ports_down: set[int] = set()  # by link
        self.outcomes = hub.Queue()  # None for each finished round, or an error
        self.draw = random.Random(brief.seed)
        self._route()

    def monitor(self, clock: Clock, patience: float) -> None:
        """Begin a round at every tick, for ever. This is the main thread, so its error ends the process."""
        while len(self.ready) < len(self.graph.nodes) or clock() < 0:
            self._outcome(WAIT_SECONDS)
        tick = clock()
        while True:
            self.send_event(self.name, EventRound())
            while not self._outcome(BEAT_SECONDS):
                if clock() > tick + patience and (silent := self.asked.copy()):
                    name = self.graph.nodes[min(silent)]
                    raise RunError(f"Open vSwitch did not answer for switch {name!r} within {patience:.0f} s")
                if clock() > tick + patience:
                    raise RunError(f"the rule's link half hangs: it has taken {patience:.0f} s")
            tick = max(tick + self.brief.round_seconds, clock() + LEAST_REST * self.brief.round_seconds)
            hub.sleep(max(tick - clock(), 0))

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    @fatal
    def state_change(self, event: Any) -> None:
        """A switch that connects, for the first time or again, gets everything anew."""
        switch, node = event.datapath, _node(event.datapath)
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
        if node in self.asked:
            switch.send(packed.POLL_METERS)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    @fatal
    def barrier_reply(self, event: Any) -> None:
        self.ready.add(_node(event.msg.datapath))
        self.counters.switches_ready[0] = len(self.ready)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    @fatal
    def port_status(self, event: Any) -> None:
        self._see_port(event.msg.desc, deleted=event.msg.reason == ofp.OFPPR_DELETE)

    @set_ev_cls(EventRound)
    @fatal
    def poll(self, event: EventRound) -> None:
        if self._obey():
            self._lay_out_prices()
        self.asked = set(self.polled)
        for node in self.asked & self.switches.keys():
            self.switches[node].send(packed.POLL_METERS)
        if not self.asked:
            self._price()

    @set_ev_cls(ofp_event.EventOFPMeterStatsReply, MAIN_DISPATCHER)
    @fatal
    def meter_stats_reply(self, event: Any) -> None:
        for meter in event.msg.body:
            age = meter.duration_sec + meter.duration_nsec / 1e9
            self.meters.read(meter.meter_id - routes.port(0), meter.byte_in_count, age)
        if (node := _node(event.msg.datapath)) in self.asked and not event.msg.flags & ofp.OFPMPF_REPLY_MORE:
            self.asked.remove(node)
            if not self.asked:
                self._price()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    @fatal
    def error(self, event: Any) -> None:
        cause = ofp.ofp_error_code_to_str(event.msg.type, event.msg.code)
        raise RunError(f"switch {self.graph.nodes[_node(event.msg.datapath)]!r} refused a message: {cause}")

    def _obey(self) -> bool:
        """Take in what the harness has said, if anything."""
        for message in (news := self.line.orders()):
            if isinstance(message, ControllerOrders):
                self.orders = message
            else:
                self.brief = message
                self._make_pricers()
        return bool(news)

    def _make_pricers(self) -> None:
        self.pricers = [Pricer(self.brief, rule, self.orders.capacity) for rule in self.brief.rules]

    def _price(self) -> None:
        """End the round: from the meters to loads, to prices, to the hosts."""
        capacity, unit, counters = self.orders.capacity, self.brief.unit_bytes, self.counters
        offered = self.meters.offered(capacity * unit) / unit
        backlog = standing_rounds(self.backlog(), capacity * unit, self.brief.round_seconds)
        frames = [
            frame for pricer in self.pricers for frame in pricer.step(offered / self.orders.usable, backlog)
        ]
        frames = [frame for frame in frames if self.draw.random() >= self.orders.price_loss]
        if self.orders.price_delay:
            hub.spawn_after(self.orders.price_delay, self._send, frames)
        else:
            self._send(frames)
        counters.load[:] = offered / capacity
        counters.rounds[0] += 1
        for shown in self.pricers[:1]:
            counters.price[:], counters.log_shadow_price[:] = (
                shown.price,
                shown.half.log_shadow_price(shown.price),
            )
        self.outcomes.put(None)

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
        return frozenset(way for link in self.ports_down for way in (link, link ^ 1))

    def _route(self) -> None:
        down = self._down()
        self.bundles = self.graph.bundles([flow.trip for flow in self.brief.routes], down)
        self.routes = [route for bundle in self.bundles for route in bundle]
        self.tables = routes.tables(self.brief, self.bundles, down)
        self.polled |= {int(self.graph.tail[link]) for route in self.routes for link in route}
        self.counters.down[:] = [link in down for link in range(len(self.graph.ends))]
        self._lay_out_prices()

    def _lay_out_prices(self) -> None:
        for pricer in self.pricers:
            pricer.lay_out(self.bundles, self.orders.capacity)

    def _outcome(self, seconds: float) -> bool:
        """Wait for a round to end. Raises what a handler raised."""
        self.line.beat()
        try:
            if error := self.outcomes.get(timeout=seconds):
                raise error
        except hub.QueueEmpty:
            return False
        return True


def _node(switch: Any) -> int:
    return int(switch.id or 0) - routes.dpid(0)
