"""The controller for measured loads: at every tick of a clock, it reads a meter on each link."""

from collections import deque
from typing import Any

from . import packed, routes
from .app import EventRound, PricingApp, fatal, node_of
from .loads import Meters
from .ryu import MAIN_DISPATCHER, hub, ofp, ofp_event, set_ev_cls

LEAST_REST = 0.25  # of a round, after one that ran late


class PollingApp(PricingApp):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.meters = Meters(len(self.graph.ends), self.config.round_seconds)
        self.polled: set[int] = set()  # nodes that a flow has left
        self.asked: set[int] = set()  # those that have yet to answer in this round
        self.round_number = 0
        self.stalled_by_poll = deque([self.clock.stalled], maxlen=2)  # as the last two polls began

    def wait_for_next_round(self, last_due: float) -> float:
        round_seconds = self.config.round_seconds
        due = max(last_due + round_seconds, self.clock() + LEAST_REST * round_seconds)
        hub.sleep(max(due - self.clock(), 0))
        return due

    def why_silent(self, seconds: float) -> str:
        if silent := self.asked.copy():
            name = self.graph.nodes[min(silent)]
            return f"Open vSwitch did not answer for switch {name!r} within {seconds:.0f} s"
        return super().why_silent(seconds)

    def on_connect(self, node: int) -> None:
        if node in self.asked:
            self.switches[node].send(packed.POLL_METERS)

    @set_ev_cls(EventRound)
    @fatal
    def poll(self, event: EventRound) -> None:
        self.apply_updates()
        self.stalled_by_poll.append(self.clock.stalled)
        self.polled.update(self.graph.tail[self.paths.usage.indices].tolist())
        self.asked = set(self.polled)
        for node in self.asked & self.switches.keys():
            self.switches[node].send(packed.POLL_METERS)
        if not self.asked:
            self._price_meters()

    @set_ev_cls(ofp_event.EventOFPMeterStatsReply, MAIN_DISPATCHER)
    @fatal
    def meter_stats_reply(self, event: Any) -> None:
        for meter in event.msg.body:
            age = meter.duration_sec + meter.duration_nsec / 1e9
            self.meters.read(meter.meter_id - routes.port(0), meter.byte_in_count, age)
        node = node_of(event.msg.datapath)
        if node in self.asked and not event.msg.flags & ofp.OFPMPF_REPLY_MORE:
            self.asked.remove(node)
            if not self.asked:
                self._price_meters()

    def _price_meters(self) -> None:
        self.clock()  # it notices a stall that has just ended
        if self.clock.stalled != self.stalled_by_poll[0]:
            self.meters.discard()  # the switch's own clock ran on, so the links would look idle
        unit = self.config.unit_bytes
        offered = self.meters.offered(self.update.capacity * unit) / unit
        self.round_number += 1
        self.end_round(self.price(offered, self.round_number))
