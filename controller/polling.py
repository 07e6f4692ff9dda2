"""The controller for measured loads: at every tick of a clock, it reads a meter on each link."""

from typing import Any

from . import packed, routes
from .app import EventRound, PricingApp, fatal, node_of
from .loads import Meters
from .ryu import MAIN_DISPATCHER, hub, ofp, ofp_event, set_ev_cls

LEAST_REST_ROUNDS = 0.25  # the pause after a round that ran late


class PollingApp(PricingApp):
    """Learns the loads from the switches' meters, in rounds of a fixed length."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.meters = Meters(self.link_count, self.config.round_seconds)
        self.polled: set[int] = set()  # the nodes that any flow's path has ever led out of
        self.asked: set[int] = set()  # those that have yet to answer in this round
        self.round_number = 0
        # The seconds for which the run had stalled in all, as each of the last two polls began.
        self.stalled_at_this_poll = self.clock.stalled
        self.stalled_at_previous_poll = self.stalled_at_this_poll

    def wait_for_next_round(self, last_due: float) -> float:
        """Sleep until one round after the last was due, but for a short rest at least."""
        round_seconds = self.config.round_seconds
        on_schedule = last_due + round_seconds
        after_rest = self.clock() + LEAST_REST_ROUNDS * round_seconds
        due = max(on_schedule, after_rest)
        hub.sleep(max(due - self.clock(), 0))
        return due

    def why_silent(self, seconds: float) -> str:
        """Name a switch that has not answered its poll, if there is one."""
        silent_nodes = self.asked.copy()
        if not silent_nodes:
            return super().why_silent(seconds)
        name = self.graph.nodes[min(silent_nodes)]
        return f"Open vSwitch did not answer for switch {name!r} within {seconds:.0f} s"

    def on_connect(self, node: int) -> None:
        """Poll a switch that has just connected, if this round is waiting for it."""
        if node in self.asked:
            self.switches[node].send(packed.POLL_METERS)

    @set_ev_cls(EventRound)
    @fatal
    def poll(self, event: EventRound) -> None:
        """Begin a round, by asking the switches for their meters' counts."""
        self.apply_updates()
        self.stalled_at_previous_poll = self.stalled_at_this_poll
        self.stalled_at_this_poll = self.clock.stalled

        links_in_use = self.paths.usage.indices
        self.polled.update(self.graph.tail[links_in_use].tolist())
        self.asked = set(self.polled)
        connected_nodes = self.asked & self.switches.keys()
        for node in connected_nodes:
            self.switches[node].send(packed.POLL_METERS)
        if not self.asked:
            self._price_meters()

    @set_ev_cls(ofp_event.EventOFPMeterStatsReply, MAIN_DISPATCHER)
    @fatal
    def meter_stats_reply(self, event: Any) -> None:
        """Take in a switch's counts, and end the round if no other switch has yet to answer."""
        reply = event.msg
        for meter in reply.body:
            link = meter.meter_id - routes.FIRST_LINK_PORT
            age_seconds = meter.duration_sec + meter.duration_nsec / 1e9
            self.meters.read(link, meter.byte_in_count, age_seconds)

        node = node_of(reply.datapath)
        more_parts_follow = reply.flags & ofp.OFPMPF_REPLY_MORE
        if more_parts_follow or node not in self.asked:
            return
        self.asked.remove(node)
        if not self.asked:
            self._price_meters()

    def _price_meters(self) -> None:
        """End the round, by pricing what the meters have counted and sending the prices out."""
        self.clock()  # a reading makes the clock notice a stall that has just ended
        if self.clock.stalled != self.stalled_at_previous_poll:
            # The switch's own clock ran on during the stall, so the links would look idle.
            self.meters.discard()
        unit_bytes = self.config.unit_bytes
        offered_bytes_per_second = self.meters.offered(self.update.capacity * unit_bytes)
        self.round_number += 1
        frames = self.price(offered_bytes_per_second / unit_bytes, self.round_number)
        self.end_round(frames)
