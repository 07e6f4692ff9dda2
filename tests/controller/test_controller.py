from types import SimpleNamespace

import numpy as np
import pytest
from scapy.layers.l2 import Ether

from fairwire.controller import app, framework, routes
from fairwire.controller.loads import Meters
from fairwire.controller.prices import Pricer
from fairwire.fairness import RunError
from fairwire.hosts.board import Board
from fairwire.hosts.job import Job
from fairwire.hosts.layers import Prices
from fairwire.topologies import load
from fairwire.topologies.timeline import Timeline

api = framework.load("os-ken")


class Switch:
    ofproto, ofproto_parser, id = api.ofp, api.parser, 1

    def __init__(self):
        self.sent = []
        self.send_msg = self.send = self.sent.append

    def send_barrier(self):
        self.sent.append("barrier")


def job_for(name):
    return Job(Timeline(load(name)), "adaptive", 1, 100, 0.025, True)


@pytest.fixture
def controller():
    job = job_for("parking-lot")
    made = app.Controller(api, api.hub.Queue(), job, Board(job), 0.05, False)
    made._enter(0)
    return made


def deliver(controller, **event):
    controller.inbox.put(SimpleNamespace(**event))
    controller._take(1)


def test_packed_messages_are_what_the_library_would_build():
    poll = api.parser.OFPMeterStatsRequest(Switch(), 0, api.ofp.OFPM_ALL)
    output = [api.parser.OFPActionOutput(routes.HOST_PORT, 0)]
    out = api.parser.OFPPacketOut(Switch(), api.ofp.OFP_NO_BUFFER, api.ofp.OFPP_CONTROLLER, output, b"frame")
    for message, packed in (poll, app._POLL), (out, app.packet_out(b"frame")):
        message.serialize()
        assert bytes(message.buf) == packed


def test_each_host_hears_only_its_own_paths_in_whole_pieces():
    job = job_for("abilene,flows=500")
    pricer, phase, heard = Pricer(job), job.phases[0][0], {}
    pricer.enter(phase)
    pricer.step(phase.capacity, 0)
    frames = pricer.due(0)
    for node, frame in frames:
        hops = Ether(frame)[Prices].hops
        for flow in {hop.flow for hop in hops}:
            assert job.timeline.sources[flow] == job.timeline.graph.nodes[node]
            heard[flow] = tuple(hop.link for hop in hops if hop.flow == flow)
    assert heard == dict(enumerate(phase.routes))
    assert len(frames) > len(job.timeline.graph.nodes)


def test_prices_are_lost_and_delayed_as_the_scenario_says():
    job = job_for("recovery")
    pricer = Pricer(job)
    pricer.enter(job.phases[1][0])
    for _ in range(500):
        pricer.step(np.zeros(4), 0)
    assert len(pricer.due(0)) == pytest.approx(700, abs=50)
    pricer.enter(job.phases[2][0])
    pricer.step(np.zeros(4), 0)
    assert (len(pricer.due(0.049)), len(pricer.due(0.051))) == (0, 2)


def test_a_failure_changes_only_the_entries_that_differ():
    timeline = job_for("failover").timeline
    before, after = (routes.tables(timeline, phase, False, False) for phase in timeline.phases[:2])
    commands = [message.command for message in routes.changes(api, Switch(), before[0], after[0])]
    assert commands == [api.ofp.OFPFC_DELETE_STRICT, api.ofp.OFPFC_ADD]
    assert before[3] == after[3]


def test_meters_survive_late_polls_and_counters_that_reset():
    meters, capacity, shown = Meters(1, 0.1), np.array([1000.0]), []
    for age in [*np.arange(0, 5, 0.1), 5.5, 5.52, 0, 0.1, 0.2]:
        meters.read(0, round(800 * age), age)
        shown.append(meters.offered(capacity)[0])
    assert shown[40:] == pytest.approx([800] * 15, rel=0.01)


def test_a_reply_in_parts_counts_when_it_is_whole(controller):
    controller.asked = {0}
    for flags, waiting in (api.ofp.OFPMPF_REPLY_MORE, {0}), (0, set()):
        reply = api.parser.OFPMeterStatsReply(Switch())
        reply.body, reply.flags = [], flags
        deliver(controller, msg=reply)
        assert controller.asked == waiting


def test_an_error_reply_fails_the_run(controller):
    error = api.parser.OFPErrorMsg(Switch(), api.ofp.OFPET_METER_MOD_FAILED, api.ofp.OFPMMFC_OUT_OF_METERS)
    with pytest.raises(RunError, match=r"switch 's0' refused.*OUT_OF_METERS"):
        deliver(controller, msg=error)


def test_a_switch_that_reconnects_gets_everything_again(controller):
    first, second = Switch(), Switch()
    deliver(controller, datapath=first, state=api.handler.MAIN_DISPATCHER)
    deliver(controller, datapath=second, state=api.handler.MAIN_DISPATCHER)
    deliver(controller, datapath=first, state=api.handler.DEAD_DISPATCHER)
    assert controller.switches == {0: second}
    assert len(second.sent) == len(first.sent) > 4
    assert second.sent[-1] == "barrier"


def test_a_poll_with_no_reply_fails_the_run(controller):
    with pytest.raises(RunError, match="did not answer"):
        controller._poll(lambda: None)
