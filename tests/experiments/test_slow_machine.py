"""Plans for a guest under software emulation, whose rounds last a good part of a second."""

import pytest

from fairwire.experiments.planning import lengths
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.topologies import load

# The first was measured in a guest with one emulated processor. The others stand for slower guests.
EMULATED_DATAGRAM_SECONDS = (120e-6, 200e-6, 800e-6)
BUSY_DATAGRAM_SECONDS = 25e-6


def first_job(scenario, may_dilate=True, **settings):
    plan = Plan(load(scenario), Study.from_dict(settings), may_dilate=may_dilate)
    return plan.tasks[0].job


@pytest.fixture(params=EMULATED_DATAGRAM_SECONDS)
def slow_machine(ordinary_machine, request):
    ordinary_machine(datagram_seconds=request.param, cores=1)


def test_a_slow_machine_dilates_and_plays_enough_rounds(slow_machine):
    job = first_job("parking-lot")
    assert job.scale == 1
    assert job.dilation >= 30  # at 15, a guest fell behind
    rounds = job.duration / job.round_seconds
    assert round(rounds) >= lengths.PACKET_ROUNDS


def test_what_no_machine_could_carry_is_still_scaled(slow_machine):
    job = first_job("parking-lot,capacity=10Gbit")
    assert job.dilation == 1
    assert job.scale > 1000


def test_the_live_page_is_not_dilated_on_a_slow_machine(slow_machine):
    assert first_job("parking-lot", may_dilate=False).dilation == 1


def test_a_stated_duration_holds_on_a_slow_machine(slow_machine):
    assert first_job("parking-lot", duration="5s").duration == 5


def test_a_machine_that_is_merely_busy_still_scales(ordinary_machine):
    ordinary_machine(datagram_seconds=BUSY_DATAGRAM_SECONDS)
    job = first_job("parking-lot,capacity=50Mbit")
    assert job.dilation == 1
    assert job.scale > 1
