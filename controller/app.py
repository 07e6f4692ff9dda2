"""The Ryu app. It only carries messages; the other modules decide what they say."""

import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fairwire.fairness.errors import RunError
from fairwire.hosts.board import Board
from fairwire.hosts.job import Job

from . import routes
from .loads import Meters
from .prices import Pricer

# Each round's messages are packed directly: building them as objects took most of a round.
_POLL = struct.pack("!BBHIHH4xI4x", 4, 18, 24, 0, 9, 0, 0xFFFFFFFF)  # multipart request: all meters
_PACKET_OUT = struct.Struct("!BBHIIIH6xHHIH6x")


def packet_out(frame: bytes) -> bytes:
    """Send `frame` to the switch's host."""
    size = _PACKET_OUT.size + len(frame)
    return _PACKET_OUT.pack(4, 13, size, 0, 0xFFFFFFFF, 0xFFFFFFFD, 16, 0, 16, routes.HOST_PORT, 0) + frame


def start_app(api: Any, port: int) -> Any:
    """Listen for switches, and return the queue on which their events arrive."""
    events, handler, inbox = api.events, api.handler, api.hub.Queue()
    wanted = [events.EventOFPStateChange, events.EventOFPMeterStatsReply, events.EventOFPBarrierReply]

    class Fairwire(api.App):
        OFP_VERSIONS = (api.ofp.OFP_VERSION,)

        @handler.set_ev_cls(
            [*wanted, events.EventOFPErrorMsg], [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
        )
        def forward(self, event: Any) -> None:
            inbox.put(event)

    api.cfg.CONF(args=[], default_config_files=[])
    api.cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    api.cfg.CONF.set_override("ofp_tcp_listen_port", port)
    manager = api.manager.AppManager.get_instance()
    manager.load_apps([f"{api.package}.controller.ofp_handler"])
    manager.applications_cls["fairwire"] = Fairwire
    manager.instantiate_apps(**manager.create_contexts())
    return inbox


class Controller:
    def __init__(
        self, api: Any, inbox: Any, job: Job, board: Board, patience: float, everything: bool
    ) -> None:
        self.api, self.inbox, self.job, self.board = api, inbox, job, board
        self.patience, self.everything, self.graph = patience, everything, job.timeline.graph
        self.meters = Meters(len(self.graph.ends), job.round_seconds)
        self.pricer = None if job.tcp else Pricer(job)
        self.polled = set(self.graph.tail[job.used].tolist())
        self.switches: dict[int, Any] = {}
        self.tables: dict[int, set[routes.Entry]] = {}
        self.confirmed: set[int] = set()
        self.asked: set[int] = set()
        self.number = -1

    def run(self, beat: Callable[[], None]) -> None:
        job, board = self.job, self.board
        self._enter(job.phase_at(board.clock()))
        while len(self.confirmed) < len(self.graph.nodes) or board.clock() < 0:
            beat()
            self._take(0.005)
            board.routed[0] = len(self.confirmed)
        tick = board.clock()
        while True:
            beat()
            self._enter(job.phase_at(board.clock()))
            self._poll(beat)
            now, capacity = board.clock(), self.phase.capacity
            offered = self.meters.offered(capacity / job.scale / 8) * 8 * job.scale
            board.load[:] = offered / capacity
            board.rounds[job.edges.searchsorted(now, "right") - 1] += 1
            if self.pricer:
                self.pricer.step(offered, now)
                board.price[:] = self.pricer.price
                board.log_shadow_price[:] = self.pricer.half.log_shadow_price(self.pricer.price)
            tick = max(tick + job.round_seconds, now + job.round_seconds / 4)
            while True:
                now = board.clock()
                for node, frame in self.pricer.due(now) if self.pricer else ():
                    if node in self.switches:
                        self.switches[node].send(packet_out(frame))
                if now >= tick:
                    break
                self._take(min(tick, self.pricer.next_due if self.pricer else np.inf) - now)

    def _enter(self, number: int) -> None:
        if number == self.number:
            return
        phase = self.job.phases[number][0]
        if self.number < 0 or phase.down != self.phase.down:
            old, self.tables = (
                self.tables,
                routes.tables(self.job.timeline, phase, bool(self.job.tcp), self.everything),
            )
            for node, switch in self.switches.items():
                for message in routes.changes(self.api, switch, old[node], self.tables[node]):
                    switch.send_msg(message)
        self.number = number
        self.phase: Any = phase
        if self.pricer:
            self.pricer.enter(phase)

    def _poll(self, beat: Callable[[], None]) -> None:
        deadline = time.monotonic() + self.patience
        self.asked = set(self.polled)
        for node in self.asked & self.switches.keys():
            self.switches[node].send(_POLL)
        while self.asked:
            if time.monotonic() > deadline:
                name = self.graph.nodes[min(self.asked)]
                raise RunError(
                    f"Open vSwitch did not answer for switch {name!r} within {self.patience:.0f} s"
                )
            beat()
            self._take(0.5)

    def _take(self, timeout: float) -> None:
        try:
            event = self.inbox.get(timeout=timeout)
        except self.api.hub.QueueEmpty:
            return
        parser, message = self.api.parser, getattr(event, "msg", None)
        switch = message.datapath if message else event.datapath
        node = (switch.id or 0) - routes.dpid(0)
        if isinstance(message, parser.OFPMeterStatsReply):
            for meter in message.body:
                age = meter.duration_sec + meter.duration_nsec / 1e9
                self.meters.read(meter.meter_id - routes.port(0), meter.byte_in_count, age)
            if not message.flags & self.api.ofp.OFPMPF_REPLY_MORE:
                self.asked.discard(node)
        elif isinstance(message, parser.OFPBarrierReply):
            self.confirmed.add(node)
        elif message:
            cause = self.api.ofp.ofp_error_code_to_str(message.type, message.code)
            raise RunError(f"switch {self.graph.nodes[node]!r} refused a message: {cause}")
        elif event.state == self.api.handler.MAIN_DISPATCHER:
            self._connect(node, switch)
        elif self.switches.get(node) is switch:
            del self.switches[node]

    def _connect(self, node: int, switch: Any) -> None:
        """A switch that connects, for the first time or again, gets everything anew."""
        self.switches[node] = switch
        leaving = np.flatnonzero(self.graph.tail == node).tolist()
        install = routes.changes(self.api, switch, set(), self.tables[node])
        for message in [*routes.reset(self.api, switch, leaving), *install]:
            switch.send_msg(message)
        switch.send_barrier()
        if node in self.asked:
            switch.send(_POLL)
